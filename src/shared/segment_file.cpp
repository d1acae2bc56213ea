#if defined(__linux__)

#include "segment_file.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <cstdint>
#include <utility>

#include <hardcap/platform/system.hpp>

#include "file_locks.hpp"

namespace hardcap::detail {
namespace {

void close_keeping_errno(int descriptor) noexcept {
  const errno_keeper kept;
  const cancellation_deferred uninterrupted;
  if (descriptor >= 0) close(descriptor);
}

// posix_fallocate would write a zero into each block that seems to hold one, and so undo another
// process's store. An append lands beyond the end, wherever that is by then.
int append_zeros(int descriptor, std::size_t bytes) noexcept {
  static constexpr std::array<char, 4096> zeros{};
  if (fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) | O_APPEND) != 0) return errno;
  for (struct stat status{}; fstat(descriptor, &status) == 0;) {
    const auto length = static_cast<std::size_t>(status.st_size);
    if (length >= bytes) return 0;
    const std::size_t piece = std::min(bytes - length, zeros.size());
    if (write(descriptor, zeros.data(), piece) < 0 && errno != EINTR) break;
  }
  return errno;
}

}  // namespace

// Reading or writing a descriptor opened with O_PATH fails, just as on a closed one.
standard_streams_held::standard_streams_held() noexcept {
  const cancellation_deferred uninterrupted;
  for (int& placeholder : placeholders_) {
    placeholder = open("/", O_PATH | O_CLOEXEC);
    if (placeholder > STDERR_FILENO) close(std::exchange(placeholder, -1));
    if (placeholder < 0) break;
  }
}

standard_streams_held::~standard_streams_held() {
  for (const int placeholder : placeholders_) close_keeping_errno(placeholder);
}

int standard_streams_held::kept_clear(int descriptor) noexcept {
  if (descriptor < 0 || descriptor > STDERR_FILENO) return descriptor;
  const int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
  close_keeping_errno(descriptor);
  return moved;
}

// Where the directory cannot be read, the notice does nothing.
creation_notice::creation_notice(const std::string& path) noexcept {
  const std::size_t name = path.rfind('/') + 1;
  std::array<char, PATH_MAX> directory{'.'};
  std::copy_n(path.begin(), std::min(name, directory.size() - 1), directory.begin());
  const standard_streams_held held;
  const cancellation_deferred uninterrupted;
  directory_ =
      standard_streams_held::kept_clear(open(directory.data(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  std::uint32_t hash = 0;
  for (std::size_t at = name; at < path.size(); ++at) {
    hash = hash * 31 + static_cast<unsigned char>(path[at]);
  }
  byte_ = static_cast<off_t>(hash / 2);
}

// A child forked meanwhile would keep the lock alive.
creation_notice::~creation_notice() {
  withdraw();
  close_keeping_errno(directory_);
}

void creation_notice::post() const noexcept { lock_byte(directory_, byte_, F_RDLCK); }

void creation_notice::withdraw() const noexcept {
  const errno_keeper kept;
  lock_byte(directory_, byte_, F_UNLCK);
}

bool creation_notice::is_posted_by_another() const noexcept {
  return is_locked_by_another(directory_, byte_);
}

int lengthen(int descriptor, std::size_t bytes) noexcept {
  const cancellation_deferred uninterrupted;
  while (fallocate(descriptor, 0, 0, static_cast<off_t>(bytes)) != 0) {
    if (errno == EOPNOTSUPP || errno == ENOSYS) return append_zeros(descriptor, bytes);
    if (errno != EINTR) return errno;
  }
  return 0;
}

}  // namespace hardcap::detail

#endif
