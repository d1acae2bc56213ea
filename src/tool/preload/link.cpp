#include "link.hpp"

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <cstdlib>

#include <hardcap/platform/system.hpp>

#include "side_stack.hpp"
#include "tool/common/messages.hpp"

namespace hardcap::tool {

std::atomic<control_page*> linked_control{nullptr};

namespace {

link_text socket_name{};
link_text password{};
std::array<char, PATH_MAX> own_path{'?'};

template <class Call>
auto retrying(Call call) noexcept {
  auto result = call();
  while (result < 0 && errno == EINTR) result = call();
  return result;
}

struct exchange {
  request_kind kind;
  std::uint64_t number;
  std::initializer_list<std::string_view> text;
  int attached = -1;
  module_reply reply{};
  // The reply's descriptor, mapped.
  void* memory = nullptr;
};

bool talk(int line, exchange& asked) noexcept {
  const sockaddr_un address = abstract_address(socket_name);
  request_header header{password, asked.kind, asked.number};
  std::array<iovec, 6> parts{iovec{&header, sizeof header}};
  std::size_t count = 1;
  for (const std::string_view piece : asked.text) {
    parts[count++] = {const_cast<char*>(piece.data()),
                      std::min<std::size_t>(piece.size(), PATH_MAX)};
  }
  int received = -1;
  const bool is_answered =
      retrying([&] {
        return connect(line, reinterpret_cast<const sockaddr*>(&address), sizeof address);
      }) == 0 &&
      retrying([&] { return send_message(line, parts.data(), count, asked.attached); }) > 0 &&
      retrying([&] { return receive_message(line, &asked.reply, sizeof asked.reply, received); }) >
          0;
  if (received < 0) return is_answered;
  struct stat status{};
  fstat(received, &status);
  void* start = mmap(nullptr, static_cast<std::size_t>(status.st_size), PROT_READ | PROT_WRITE,
                     MAP_SHARED, received, 0);
  close(received);
  asked.memory = start != MAP_FAILED ? start : nullptr;
  return asked.memory != nullptr;
}

void carry_out(exchange& asked) noexcept {
  on_side_stack([&asked] {
    // The tool hangs up, unread, on a caller that is slow to speak while many others wait.
    for (int tries = 0; tries < 8; ++tries) {
      const int line = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
      errno = 0;
      const bool is_done = line >= 0 && talk(line, asked);
      const bool is_cut_off = errno == EPIPE || errno == ECONNRESET;
      if (line >= 0) close(line);
      if (is_done) return;
      if (!is_cut_off) break;
    }
    // A message or a refusal only explains what the tool knows anyway. Whoever asked for memory
    // counts what it could not write.
    const bool is_a_loss = asked.kind != request_kind::message &&
                           asked.kind != request_kind::refusal &&
                           asked.kind != request_kind::memory;
    if (is_a_loss && control() != nullptr)
      control()->lost_requests.fetch_add(1, std::memory_order_relaxed);
  });
}

}  // namespace

link_state open_link() noexcept {
  // The loader can allocate before the environment is in place.
  if (environ == nullptr) return link_state::too_early;
  const errno_keeper kept;
  const char* given = std::getenv(link_variable);
  if (given == nullptr || std::strlen(given) != 2 * link_part) return link_state::absent;
  std::memcpy(socket_name.data(), given, link_part);
  std::memcpy(password.data(), given + link_part, link_part);
  const auto* started_as = detail::pointer_at<const char>(getauxval(AT_EXECFN));
  if (readlink("/proc/self/exe", own_path.data(), own_path.size() - 1) < 0) {
    std::strncpy(own_path.data(), started_as, own_path.size() - 1);
  }
  exchange asked{request_kind::arrival, static_cast<std::uint64_t>(getpid()), {started_as}};
  carry_out(asked);
  linked_control.store(static_cast<control_page*>(asked.memory), std::memory_order_release);
  return asked.memory != nullptr ? link_state::open : link_state::absent;
}

const char* program_path() noexcept { return own_path.data(); }

void tell(request_kind kind, std::uint64_t number,
          std::initializer_list<std::string_view> text) noexcept {
  exchange asked{kind, number, text};
  if (control() != nullptr) carry_out(asked);
  if (asked.reply.refuses) _exit(status_not_capped);
}

void refuse_to_run(std::initializer_list<std::string_view> why) noexcept {
  tell(request_kind::cannot_cap, 0, why);
  _exit(status_not_capped);
}

void* ask_for_memory(std::size_t bytes) noexcept {
  exchange asked{request_kind::memory, bytes, {program_path()}};
  carry_out(asked);
  return asked.memory;
}

// The file is passed open, since the tool may see other directories, and it may be deleted soon.
code_range* ask_about_module(const char* path, bool is_executable, module_reply& reply) noexcept {
  const errno_keeper kept;
  const detail::cancellation_deferred uninterrupted;
  exchange asked{request_kind::module, is_executable ? 1U : 0U, {path}};
  asked.attached = open(is_executable ? "/proc/self/exe" : path, O_RDONLY | O_CLOEXEC);
  if (asked.attached < 0) asked.attached = open(path, O_RDONLY | O_CLOEXEC);
  carry_out(asked);
  if (asked.attached >= 0) close(asked.attached);
  reply = asked.reply;
  if (asked.memory == nullptr) reply = {reply.id, reply.refuses, reply.own_new, {}, 0};
  return static_cast<code_range*>(asked.memory);
}

}  // namespace hardcap::tool
