// The ways to start a program or load a module. The tool hears of each, so that it can tell when
// one of them goes unseen.
#include <alloca.h>
#include <fcntl.h>

#include <cstdarg>

#include <hardcap/global_new/operators.hpp>

#include "link.hpp"
#include "next_functions.hpp"
#include "platform/linux/dynamic_symbols.hpp"
#include "report/located/frame_names.hpp"
#include "return_marks.hpp"
#include "start_up.hpp"
#include "strays.hpp"
#include "tool/common/allocator_extensions.hpp"

namespace hardcap::tool {
namespace {

using words = next_functions::words;

// `path` is empty if the program is given as a descriptor.
template <class Call>
int replace_program(const char* path, Call call) noexcept {
  ensure_started();
  const auto self = static_cast<std::uint64_t>(getpid());
  tell(request_kind::launch, self, {path});
  const int result = call();
  tell(request_kind::failed_launch, self, {path});
  return result;
}

// For execl and its like. The arguments stay on the stack, since this may be the child of a vfork.
template <class Call>
int with_list(const char* first, std::va_list rest, bool has_environment, Call call) noexcept {
  std::va_list counting;
  va_copy(counting, rest);
  std::size_t count = 1;
  for (const char* each = first; each != nullptr; each = va_arg(counting, const char*)) ++count;
  va_end(counting);
  auto* arguments = static_cast<char**>(alloca(count * sizeof(char*)));
  arguments[0] = const_cast<char*>(first);
  for (std::size_t at = 1; at < count; ++at) arguments[at] = va_arg(rest, char*);
  return call(arguments, has_environment ? va_arg(rest, words) : environ);
}

int spawn(next_functions::spawner* next_functions::* function, pid_t* result, const char* path,
          const posix_spawn_file_actions_t* actions, const posix_spawnattr_t* attributes,
          words arguments, words environment) {
  ensure_started();
  pid_t child = 0;
  const int error = (next.*function)(&child, path, actions, attributes, arguments, environment);
  if (error != 0) return error;
  tell(request_kind::launch, static_cast<std::uint64_t>(child), {path});
  if (result != nullptr) *result = child;
  return 0;
}

// A module that looks into its own libraries first finds the C library's malloc before ours. Under
// a cap, it would give that one's free a block of our heap.
[[gnu::noinline]] void note_private_lookup(const char* path, const char* how) noexcept {
  const std::initializer_list<std::string_view> why{path != nullptr ? path : "a module",
                                                    " was opened with ", how,
                                                    ", which hides its allocations."};
  if (doing() == activity::capping) refuse_to_run(why);
  tell(request_kind::blind_spot, 0, why);
}

[[gnu::noinline]] void note_look_up(const char* name) noexcept {
  if (name != nullptr && is_allocator_extension(name)) tell(request_kind::look_up, 0, {name});
}

// Through a library's handle, as Python's ctypes has, or with RTLD_NEXT, a module would get the
// malloc family that lies behind ours. Only another allocator has a reason to, and that lies behind
// us itself.
[[gnu::noinline]] void* in_place_of_next(void* module, const char* name) noexcept {
  if (control() == nullptr || module == RTLD_DEFAULT || name == nullptr ||
      !is_replaced_by_recorder(name))
    return nullptr;
  void* behind = next.dlsym(RTLD_NEXT, name);
  const auto owner = detail::module_at(behind);
  const bool finds_it = module == RTLD_NEXT ? owner && detail::is_runtime_library(owner->path())
                                            : next.dlsym(module, name) == behind;
  const auto recorder = finds_it ? detail::module_at(&next) : std::nullopt;
  return recorder ? const_cast<void*>(detail::dynamic_symbols{*recorder}.find(name)) : nullptr;
}

// The loader must see the real caller. The mark would have shown what the call allocates, so that
// is counted beforehand.
[[gnu::noinline]] void take_off_mark(void* own_frame, bool allocates) noexcept {
  auto* return_address = static_cast<volatile std::uintptr_t*>(own_frame) + 1;
  const return_mark* mark = mark_at(*return_address);
  if (mark == nullptr) return;
  const auto* caller = detail::pointer_at(*return_address);
  if (allocates) examine(detail::heap_event::allocation, 0, caller);
  *return_address = mark->real_address.load(std::memory_order_relaxed);
}

}  // namespace

extern "C" {

HARDCAP_DETAIL_REPLACEMENT int execve(const char* path, words arguments,
                                      words environment) noexcept {
  return replace_program(path, [=] { return next.execve(path, arguments, environment); });
}

HARDCAP_DETAIL_REPLACEMENT int execvpe(const char* name, words arguments,
                                       words environment) noexcept {
  return replace_program(name, [=] { return next.execvpe(name, arguments, environment); });
}

HARDCAP_DETAIL_REPLACEMENT int fexecve(int file, words arguments, words environment) noexcept {
  return replace_program("", [=] { return next.fexecve(file, arguments, environment); });
}

HARDCAP_DETAIL_REPLACEMENT int execveat(int directory, const char* path, words arguments,
                                        words environment, int flags) noexcept {
  return replace_program(
      path, [=] { return next.execveat(directory, path, arguments, environment, flags); });
}

HARDCAP_DETAIL_REPLACEMENT int execv(const char* path, words arguments) noexcept {
  return execve(path, arguments, environ);
}

HARDCAP_DETAIL_REPLACEMENT int execvp(const char* name, words arguments) noexcept {
  return execvpe(name, arguments, environ);
}

#define HARDCAP_DETAIL_LIST_FORM(name, vector_form, has_environment)                           \
  HARDCAP_DETAIL_REPLACEMENT int name(const char* path, const char* first, ...) noexcept {     \
    std::va_list rest;                                                                         \
    va_start(rest, first);                                                                     \
    const int result = with_list(first, rest, has_environment, [path](words list, words set) { \
      return vector_form(path, list, set);                                                     \
    });                                                                                        \
    va_end(rest);                                                                              \
    return result;                                                                             \
  }

HARDCAP_DETAIL_LIST_FORM(execl, execve, false)
HARDCAP_DETAIL_LIST_FORM(execlp, execvpe, false)
HARDCAP_DETAIL_LIST_FORM(execle, execve, true)

HARDCAP_DETAIL_REPLACEMENT int posix_spawn(pid_t* child, const char* path,
                                           const posix_spawn_file_actions_t* actions,
                                           const posix_spawnattr_t* attributes, words arguments,
                                           words environment) {
  return spawn(&next_functions::posix_spawn, child, path, actions, attributes, arguments,
               environment);
}

HARDCAP_DETAIL_REPLACEMENT int posix_spawnp(pid_t* child, const char* name,
                                            const posix_spawn_file_actions_t* actions,
                                            const posix_spawnattr_t* attributes, words arguments,
                                            words environment) {
  return spawn(&next_functions::posix_spawnp, child, name, actions, attributes, arguments,
               environment);
}

HARDCAP_DETAIL_REPLACEMENT int system(const char* command) {
  ensure_started();
  tell(request_kind::launch, 0, {"sh"});
  return next.system(command);
}

HARDCAP_DETAIL_REPLACEMENT std::FILE* popen(const char* command, const char* mode) {
  ensure_started();
  std::FILE* stream = next.popen(command, mode);
  if (stream != nullptr) tell(request_kind::launch, 0, {"sh"});
  return stream;
}

// The loader searches by the module of its caller, so these three must end in a tail call. The
// build always optimises this file, and a test shows that it works.
HARDCAP_DETAIL_REPLACEMENT void* dlopen(const char* path, int flags) noexcept {
  ensure_started();
  const bool is_missing = path != nullptr && path[0] == '/' && ::access(path, F_OK) != 0;
  if ((flags & (RTLD_DEEPBIND | RTLD_NOLOAD)) == RTLD_DEEPBIND && !is_missing)
    note_private_lookup(path, "RTLD_DEEPBIND");
  take_off_mark(__builtin_frame_address(0), true);
  return next.dlopen(path, flags);
}

HARDCAP_DETAIL_REPLACEMENT void* dlsym(void* module, const char* name) noexcept {
  find_next_dlsym();
  note_look_up(name);
  if (void* ours = in_place_of_next(module, name)) return ours;
  take_off_mark(__builtin_frame_address(0), false);
  return next.dlsym(module, name);
}

HARDCAP_DETAIL_REPLACEMENT void* dlmopen(Lmid_t space, const char* path, int flags) noexcept {
  ensure_started();
  if (space != LM_ID_BASE) note_private_lookup(path, "dlmopen");
  take_off_mark(__builtin_frame_address(0), true);
  return next.dlmopen(space, path, flags);
}

}  // extern "C"

}  // namespace hardcap::tool
