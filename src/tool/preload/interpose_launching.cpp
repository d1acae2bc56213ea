// Interposes on the functions that start a program, load a module or look up a symbol. Each is a
// way for allocations to escape the recorder. So a launch is announced to the command, which
// notices if no recorder reports from it, and a load or look-up that would bypass the recorder is
// reported or redirected. dlvsym is not covered, nor is an exec that is made as a raw system call.
#include <alloca.h>
#include <fcntl.h>

#include <cstdarg>

#include <hardcap/global_new/operators.hpp>

#include "next_functions.hpp"
#include "platform/linux/dynamic_symbols.hpp"
#include "report/located/frame_names.hpp"
#include "request_client.hpp"
#include "return_trampolines.hpp"
#include "start_up.hpp"
#include "strays.hpp"
#include "tool/common/allocator_extensions.hpp"

namespace hardcap::tool {
namespace {

using words = next_functions::words;

// Announces an exec, runs `call`, and withdraws the announcement if that returns. `path` is empty
// if the program is given as a descriptor.
template <class Call>
int announce_exec(const char* path, Call call) noexcept {
  ensure_started();
  const auto self = static_cast<std::uint64_t>(getpid());
  send_request(request_kind::launch, self, {path});
  const int result = call();
  send_request(request_kind::failed_launch, self, {path});
  return result;
}

// Collects the variadic arguments of execl, execlp or execle into an array, and calls `call` with
// it and the environment. The array is on the stack, since this may be the child of a vfork.
template <class Call>
int with_argument_array(const char* first, std::va_list rest, bool has_environment,
                        Call call) noexcept {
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
  send_request(request_kind::launch, static_cast<std::uint64_t>(child), {path});
  if (result != nullptr) *result = child;
  return 0;
}

// Reports a module that searches its own dependencies first, and so finds the C library's malloc
// before the recorder's. Under `hardcap run` the process must exit, since the module could pass a
// block of the capped heap to the C library's free.
[[gnu::noinline]] void note_isolated_module(const char* path, const char* how) noexcept {
  const std::initializer_list<std::string_view> why{path != nullptr ? path : "a module",
                                                    " was opened with ", how,
                                                    ", which hides its allocations."};
  if (mode() == recorder_mode::capping) exit_as_uncappable(why);
  send_request(request_kind::blind_spot, 0, why);
}

[[gnu::noinline]] void note_look_up(const char* name) noexcept {
  if (name != nullptr && is_allocator_extension(name))
    send_request(request_kind::look_up, 0, {name});
}

// Returns the recorder's definition of `name` if dlsym would otherwise return the next malloc
// family, and null if the look-up can go ahead. A program can bypass interposition with a library's
// handle, as Python's ctypes does, or with RTLD_NEXT. Only an allocator library has good reason to
// do that, so RTLD_NEXT is left alone if the next definition is in such a library.
[[gnu::noinline]] void* redirect_look_up(void* module, const char* name) noexcept {
  if (control() == nullptr || module == RTLD_DEFAULT || name == nullptr ||
      !is_replaced_by_recorder(name))
    return nullptr;
  void* next_definition = next.dlsym(RTLD_NEXT, name);
  const auto owner = detail::module_at(next_definition);
  const bool finds_it = module == RTLD_NEXT ? owner && detail::is_runtime_library(owner->path())
                                            : next.dlsym(module, name) == next_definition;
  const auto recorder = finds_it ? detail::module_at(&next) : std::nullopt;
  return recorder ? const_cast<void*>(detail::dynamic_symbols{*recorder}.find(name)) : nullptr;
}

// If the calling function's return address is a trampoline, puts the real one back, because the
// loader identifies its caller by that address. The function that made the tail call then vanishes
// from the stack. So if the loader will allocate, one allocation is checked in advance.
[[gnu::noinline]] void unhook_return_address(void* own_frame, bool allocates) noexcept {
  auto* return_address = static_cast<volatile std::uintptr_t*>(own_frame) + 1;
  const trampoline_entry* trampoline = trampoline_at(*return_address);
  if (trampoline == nullptr) return;
  const auto* caller = detail::pointer_at(*return_address);
  if (allocates) check_against_rules(detail::heap_event::allocation, 0, caller);
  *return_address = trampoline->real_address.load(std::memory_order_relaxed);
}

}  // namespace

extern "C" {

HARDCAP_DETAIL_REPLACEMENT int execve(const char* path, words arguments,
                                      words environment) noexcept {
  return announce_exec(path, [=] { return next.execve(path, arguments, environment); });
}

HARDCAP_DETAIL_REPLACEMENT int execvpe(const char* name, words arguments,
                                       words environment) noexcept {
  return announce_exec(name, [=] { return next.execvpe(name, arguments, environment); });
}

HARDCAP_DETAIL_REPLACEMENT int fexecve(int file, words arguments, words environment) noexcept {
  return announce_exec("", [=] { return next.fexecve(file, arguments, environment); });
}

HARDCAP_DETAIL_REPLACEMENT int execveat(int directory, const char* path, words arguments,
                                        words environment, int flags) noexcept {
  return announce_exec(
      path, [=] { return next.execveat(directory, path, arguments, environment, flags); });
}

HARDCAP_DETAIL_REPLACEMENT int execv(const char* path, words arguments) noexcept {
  return execve(path, arguments, environ);
}

HARDCAP_DETAIL_REPLACEMENT int execvp(const char* name, words arguments) noexcept {
  return execvpe(name, arguments, environ);
}

#define HARDCAP_DETAIL_LIST_FORM(name, vector_form, has_environment)                       \
  HARDCAP_DETAIL_REPLACEMENT int name(const char* path, const char* first, ...) noexcept { \
    std::va_list rest;                                                                     \
    va_start(rest, first);                                                                 \
    const int result = with_argument_array(                                                \
        first, rest, has_environment,                                                      \
        [path](words list, words set) { return vector_form(path, list, set); });           \
    va_end(rest);                                                                          \
    return result;                                                                         \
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
  send_request(request_kind::launch, 0, {"sh"});
  return next.system(command);
}

HARDCAP_DETAIL_REPLACEMENT std::FILE* popen(const char* command, const char* mode) {
  ensure_started();
  std::FILE* stream = next.popen(command, mode);
  if (stream != nullptr) send_request(request_kind::launch, 0, {"sh"});
  return stream;
}

// The loader's search depends on which module called it, so dlopen, dlsym and dlmopen must each end
// in a tail call. The build always optimises this file to get one, and a test checks the result.
HARDCAP_DETAIL_REPLACEMENT void* dlopen(const char* path, int flags) noexcept {
  ensure_started();
  const bool is_missing = path != nullptr && path[0] == '/' && ::access(path, F_OK) != 0;
  if ((flags & (RTLD_DEEPBIND | RTLD_NOLOAD)) == RTLD_DEEPBIND && !is_missing)
    note_isolated_module(path, "RTLD_DEEPBIND");
  unhook_return_address(__builtin_frame_address(0), true);
  return next.dlopen(path, flags);
}

HARDCAP_DETAIL_REPLACEMENT void* dlsym(void* module, const char* name) noexcept {
  find_next_dlsym();
  note_look_up(name);
  if (void* ours = redirect_look_up(module, name)) return ours;
  unhook_return_address(__builtin_frame_address(0), false);
  return next.dlsym(module, name);
}

HARDCAP_DETAIL_REPLACEMENT void* dlmopen(Lmid_t space, const char* path, int flags) noexcept {
  ensure_started();
  if (space != LM_ID_BASE) note_isolated_module(path, "dlmopen");
  unhook_return_address(__builtin_frame_address(0), true);
  return next.dlmopen(space, path, flags);
}

}  // extern "C"

}  // namespace hardcap::tool
