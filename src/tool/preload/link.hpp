// The preloaded library's end of the line to the tool.
//
// All state in this folder is constant-initialised and never destroyed, since allocation begins
// before constructors run and goes on after destructors. None of it is thread-local, which would
// lengthen what pthread_create allocates. Nothing here calls malloc.
#pragma once

#include <initializer_list>
#include <string_view>

#include <hardcap/platform/system.hpp>

#include "tool/common/protocol.hpp"

namespace hardcap::tool {

using detail::errno_keeper;

// Null until the tool has answered, and for good if there is no tool.
extern std::atomic<control_page*> linked_control;

// Acquire pairs with the release in open_link().
inline control_page* control() noexcept { return linked_control.load(std::memory_order_acquire); }

enum class link_state { too_early, absent, open };
link_state open_link() noexcept;

const char* program_path() noexcept;

// What a process ends with that `hardcap run` cannot hold to the cap.
inline constexpr int status_not_capped = 125;
[[noreturn]] void refuse_to_run(std::initializer_list<std::string_view> why) noexcept;

// These are safe in the child of a vfork, and on a small stack. A failure is counted in the control
// page.
void tell(request_kind kind, std::uint64_t number,
          std::initializer_list<std::string_view> text) noexcept;
// Null if there is none, which the caller has to count.
void* ask_for_memory(std::size_t bytes) noexcept;
// The module's ranges and watch points, or null if it has none.
code_range* ask_about_module(const char* path, bool is_executable, module_reply& reply) noexcept;

}  // namespace hardcap::tool
