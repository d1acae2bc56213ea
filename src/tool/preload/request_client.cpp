#include "request_client.hpp"

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <climits>
#include <cstdlib>

#include <hardcap/platform/system.hpp>

#include "scratch_stack.hpp"
#include "tool/common/messages.hpp"

namespace hardcap::tool {

std::atomic<control_page*> mapped_control_page{nullptr};

namespace {

random_token socket_name{};
random_token password{};
std::array<char, PATH_MAX> own_path{'?'};

template <class Call>
auto retrying(Call call) noexcept {
  auto result = call();
  while (result < 0 && errno == EINTR) result = call();
  return result;
}

// A request and its reply.
struct round_trip {
  request_kind kind;
  std::uint64_t number;
  std::initializer_list<std::string_view> text;
  int attached = -1;
  module_reply reply{};
  // The mapping of the descriptor that came with the reply, if one did.
  void* memory = nullptr;
};

// Makes one attempt: connects the socket, sends the request and receives the reply.
bool try_round_trip(int connection, round_trip& trip) noexcept {
  const sockaddr_un address = abstract_address(socket_name);
  request_header header{password, trip.kind, trip.number};
  std::array<iovec, 6> parts{iovec{&header, sizeof header}};
  std::size_t count = 1;
  for (const std::string_view piece : trip.text) {
    parts[count++] = {const_cast<char*>(piece.data()),
                      std::min<std::size_t>(piece.size(), PATH_MAX)};
  }
  int received = -1;
  const bool is_answered =
      retrying([&] {
        return connect(connection, reinterpret_cast<const sockaddr*>(&address), sizeof address);
      }) == 0 &&
      retrying([&] { return send_message(connection, parts.data(), count, trip.attached); }) > 0 &&
      retrying([&] {
        return receive_message(connection, &trip.reply, sizeof trip.reply, received);
      }) > 0;
  if (received < 0) return is_answered;
  struct stat status{};
  fstat(received, &status);
  void* start = mmap(nullptr, static_cast<std::size_t>(status.st_size), PROT_READ | PROT_WRITE,
                     MAP_SHARED, received, 0);
  close(received);
  trip.memory = start != MAP_FAILED ? start : nullptr;
  return trip.memory != nullptr;
}

// Sends the request, tries again if the command drops the connection, and counts a failure.
void make_round_trip(round_trip& trip) noexcept {
  on_scratch_stack([&trip] {
    // The command closes the oldest idle connection when many are waiting, and that may be ours.
    for (int tries = 0; tries < 8; ++tries) {
      const int connection = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
      errno = 0;
      const bool is_done = connection >= 0 && try_round_trip(connection, trip);
      const bool is_cut_off = errno == EPIPE || errno == ECONNRESET;
      if (connection >= 0) close(connection);
      if (is_done) return;
      if (!is_cut_off) break;
    }
    // Losing a `message` or a `refusal` loses only an explanation, and no result. After a failed
    // `memory` request, the caller counts what it could not store.
    const bool is_a_loss = trip.kind != request_kind::message &&
                           trip.kind != request_kind::refusal && trip.kind != request_kind::memory;
    if (is_a_loss && control() != nullptr)
      control()->lost_requests.fetch_add(1, std::memory_order_relaxed);
  });
}

}  // namespace

connect_result connect_to_command() noexcept {
  // The loader can allocate before the environment is in place.
  if (environ == nullptr) return connect_result::too_early;
  const errno_keeper kept;
  const char* given = std::getenv(connection_variable);
  if (given == nullptr || std::strlen(given) != 2 * token_length) return connect_result::absent;
  std::memcpy(socket_name.data(), given, token_length);
  std::memcpy(password.data(), given + token_length, token_length);
  const auto* started_as = detail::pointer_at<const char>(getauxval(AT_EXECFN));
  if (readlink("/proc/self/exe", own_path.data(), own_path.size() - 1) < 0) {
    std::strncpy(own_path.data(), started_as, own_path.size() - 1);
  }
  round_trip trip{
      request_kind::recorder_loaded, static_cast<std::uint64_t>(getpid()), {started_as}};
  make_round_trip(trip);
  mapped_control_page.store(static_cast<control_page*>(trip.memory), std::memory_order_release);
  return trip.memory != nullptr ? connect_result::open : connect_result::absent;
}

const char* program_path() noexcept { return own_path.data(); }

void send_request(request_kind kind, std::uint64_t number,
                  std::initializer_list<std::string_view> text) noexcept {
  round_trip trip{kind, number, text};
  if (control() != nullptr) make_round_trip(trip);
  if (trip.reply.must_exit) _exit(status_not_capped);
}

void exit_as_uncappable(std::initializer_list<std::string_view> why) noexcept {
  send_request(request_kind::cannot_cap, 0, why);
  _exit(status_not_capped);
}

void* request_shared_memory(std::size_t bytes) noexcept {
  round_trip trip{request_kind::memory, bytes, {program_path()}};
  make_round_trip(trip);
  return trip.memory;
}

// The request carries the open file and not just its path, because the command may see another file
// system than this process does, and the file may soon be deleted.
code_range* register_module(const char* path, bool is_executable, module_reply& reply) noexcept {
  const errno_keeper kept;
  const detail::cancellation_deferred uninterrupted;
  round_trip trip{request_kind::module, is_executable ? 1U : 0U, {path}};
  trip.attached = open(is_executable ? "/proc/self/exe" : path, O_RDONLY | O_CLOEXEC);
  if (trip.attached < 0) trip.attached = open(path, O_RDONLY | O_CLOEXEC);
  make_round_trip(trip);
  if (trip.attached >= 0) close(trip.attached);
  reply = trip.reply;
  if (trip.memory == nullptr) reply = {reply.id, reply.must_exit, reply.own_new, {}, 0};
  return static_cast<code_range*>(trip.memory);
}

}  // namespace hardcap::tool
