// Interposes on the functions that set a thread's name or scheduling policy. The recorder caches
// whether --thread or --realtime applies to each thread, and this makes a change count at once.
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <cstdarg>

#include <hardcap/global_new/operators.hpp>

#include "next_functions.hpp"
#include "start_up.hpp"
#include "strays.hpp"

namespace hardcap::tool {
namespace {

template <class Call>
auto with_thread_change(Call call) noexcept {
  ensure_started();
  const auto result = call();
  note_thread_change();
  return result;
}

// Unless `error` is set, notes the rules that match a thread with this name or policy. Returns
// `error`. The thread need not be the caller, and may end without ever allocating or being seen by
// the command, which would then report that the rule matched no thread.
int note_matching_rules(int error, std::string_view name, int policy) noexcept {
  if (error == 0 && control() != nullptr) control()->match_thread_rules(name, policy);
  return error;
}

// Serves syscall() and prctl(). Like the C library, it forwards six arguments, however many the
// caller passed.
long make_system_call(long number, std::array<long, 6> given) noexcept {
  const auto call = [&] {
    return next.syscall(number, given[0], given[1], given[2], given[3], given[4], given[5]);
  };
  const bool changes = number == SYS_sched_setattr || number == SYS_sched_setscheduler ||
                       (number == SYS_prctl && static_cast<int>(given[0]) == PR_SET_NAME);
  ensure_started();
  return changes ? with_thread_change(call) : call();
}

}  // namespace

extern "C" {

HARDCAP_DETAIL_REPLACEMENT int pthread_setname_np(pthread_t thread, const char* name) noexcept {
  return note_matching_rules(
      with_thread_change([=] { return next.pthread_setname_np(thread, name); }), name, SCHED_OTHER);
}

HARDCAP_DETAIL_REPLACEMENT int pthread_setschedparam(pthread_t thread, int policy,
                                                     const sched_param* priority) noexcept {
  const auto call = [=] { return next.pthread_setschedparam(thread, policy, priority); };
  return note_matching_rules(with_thread_change(call), "", policy);
}

HARDCAP_DETAIL_REPLACEMENT int sched_setscheduler(pid_t thread, int policy,
                                                  const sched_param* priority) noexcept {
  return with_thread_change([=] { return next.sched_setscheduler(thread, policy, priority); });
}

// A thread's attributes may give it a real-time policy from the start.
HARDCAP_DETAIL_REPLACEMENT int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                                              void* (*run)(void*), void* argument) noexcept {
  ensure_started();
  int source = PTHREAD_INHERIT_SCHED;
  int policy = SCHED_OTHER;
  if (attributes != nullptr) pthread_attr_getinheritsched(attributes, &source);
  if (source == PTHREAD_EXPLICIT_SCHED) pthread_attr_getschedpolicy(attributes, &policy);
  return note_matching_rules(next.pthread_create(thread, attributes, run, argument), "", policy);
}

HARDCAP_DETAIL_REPLACEMENT int prctl(int option, ...) noexcept {
  std::array<long, 6> given{option};
  std::va_list rest;
  va_start(rest, option);
  for (std::size_t at = 1; at < 5; ++at) given[at] = va_arg(rest, long);
  va_end(rest);
  return static_cast<int>(make_system_call(SYS_prctl, given));
}

HARDCAP_DETAIL_REPLACEMENT long syscall(long number, ...) noexcept {
  std::array<long, 6> given{};
  std::va_list rest;
  va_start(rest, number);
  for (long& each : given) each = va_arg(rest, long);
  va_end(rest);
  return make_system_call(number, given);
}

}  // extern "C"

}  // namespace hardcap::tool
