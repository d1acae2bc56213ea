// The recorder's end of the socket to the command. common/protocol.hpp describes the requests, and
// launcher/request_server.hpp is the other end.
//
// Each request blocks until the command has replied. Requests run on a scratch stack, so they are
// safe on a small stack, and they are safe in the child of a vfork. A request whose loss could make
// the results wrong is counted in the control page's `lost_requests` if it fails.
#pragma once

#include <initializer_list>
#include <string_view>

#include <hardcap/platform/system.hpp>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

using detail::errno_keeper;

// The run's control page. It is null until the command has replied, and stays null if there is no
// command.
extern std::atomic<control_page*> mapped_control_page;

// Acquire pairs with the release in connect_to_command().
inline control_page* control() noexcept {
  return mapped_control_page.load(std::memory_order_acquire);
}

// `too_early` means that the environment is not set up yet, so a later attempt may succeed.
enum class connect_result { too_early, absent, open };
// Announces this process to the command that the environment names, and maps the control page.
connect_result connect_to_command() noexcept;

// The path of this process's executable.
const char* program_path() noexcept;

// The exit status of a process that `hardcap run` cannot hold to the cap.
inline constexpr int status_not_capped = 125;
// Tells the command why this process cannot be capped, and exits.
[[noreturn]] void exit_as_uncappable(std::initializer_list<std::string_view> why) noexcept;

// Sends a request whose text is the concatenation of up to five pieces. Exits if the reply says so.
// Does nothing if there is no command.
void send_request(request_kind kind, std::uint64_t number,
                  std::initializer_list<std::string_view> text) noexcept;
// Returns zeroed memory for results, which is shared with the command. Returns null on failure, and
// it is then for the caller to count what is lost.
void* request_shared_memory(std::size_t bytes) noexcept;
// Tells the command of a loaded module, and stores its answer in `reply`. Returns the module's
// watch plan, mapped, or null if it has none.
code_range* register_module(const char* path, bool is_executable, module_reply& reply) noexcept;

}  // namespace hardcap::tool
