#include "mapped_file.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <csignal>
#include <cstring>

#include <hardcap/base/bits.hpp>

namespace hardcap::tool {
namespace {

constexpr std::size_t largest_copied = std::size_t{256} << 20U;

void* map_zeros(void* address, std::size_t bytes, int flags) noexcept {
  return mmap(address, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
}

void read_zeros_instead(int /*number*/, siginfo_t* fault, void* /*context*/) {
  const auto page = static_cast<std::size_t>(getpagesize());
  char* start = static_cast<char*>(fault->si_addr) - detail::address_of(fault->si_addr) % page;
  if (fault->si_code != BUS_ADRERR || map_zeros(start, page, MAP_FIXED) == MAP_FAILED)
    std::signal(SIGBUS, SIG_DFL);
}

}  // namespace

mapped_file::mapped_file(descriptor file) : file_{std::move(file)} {
  fstat(get(), &at_first_);
  struct sigaction action{};
  action.sa_sigaction = &read_zeros_instead;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGBUS, &action, nullptr);
}

void mapped_file::copy_into_memory(Elf* mapped) {
  std::size_t bytes = 0;
  char* start = elf_rawfile(mapped, &bytes);
  if (is_copied_ || start == nullptr || bytes > largest_copied) return;
  void* copy = map_zeros(nullptr, bytes, MAP_POPULATE);
  if (copy == MAP_FAILED) return;
  std::memcpy(copy, start, bytes);
  is_copied_ = mremap(copy, bytes, bytes, MREMAP_MAYMOVE | MREMAP_FIXED, start) != MAP_FAILED;
  if (!is_copied_) munmap(copy, bytes);
}

bool mapped_file::has_changed() const {
  struct stat now{};
  return !is_copied_ && fstat(get(), &now) == 0 &&
         (now.st_size != at_first_.st_size || now.st_mtim.tv_sec != at_first_.st_mtim.tv_sec ||
          now.st_mtim.tv_nsec != at_first_.st_mtim.tv_nsec);
}

}  // namespace hardcap::tool
