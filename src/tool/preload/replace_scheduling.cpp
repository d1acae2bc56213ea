// The ways to change a thread's name or policy, so that a rule applies from that very moment.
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
auto changing_a_thread(Call call) noexcept {
  ensure_started();
  const auto result = call();
  note_thread_change();
  return result;
}

// The thread may be another, which never allocates and ends before the tool looks.
int having_met(int error, std::string_view name, int policy) noexcept {
  if (error == 0 && control() != nullptr) control()->judge_thread(name, policy);
  return error;
}

// As in the C library, all six are read, whether they were passed or not.
long make_system_call(long number, std::array<long, 6> given) noexcept {
  const auto call = [&] {
    return next.syscall(number, given[0], given[1], given[2], given[3], given[4], given[5]);
  };
  const bool changes = number == SYS_sched_setattr || number == SYS_sched_setscheduler ||
                       (number == SYS_prctl && static_cast<int>(given[0]) == PR_SET_NAME);
  ensure_started();
  return changes ? changing_a_thread(call) : call();
}

}  // namespace

extern "C" {

HARDCAP_DETAIL_REPLACEMENT int pthread_setname_np(pthread_t thread, const char* name) noexcept {
  return having_met(changing_a_thread([=] { return next.pthread_setname_np(thread, name); }), name,
                    SCHED_OTHER);
}

HARDCAP_DETAIL_REPLACEMENT int pthread_setschedparam(pthread_t thread, int policy,
                                                     const sched_param* priority) noexcept {
  const auto call = [=] { return next.pthread_setschedparam(thread, policy, priority); };
  return having_met(changing_a_thread(call), "", policy);
}

HARDCAP_DETAIL_REPLACEMENT int sched_setscheduler(pid_t thread, int policy,
                                                  const sched_param* priority) noexcept {
  return changing_a_thread([=] { return next.sched_setscheduler(thread, policy, priority); });
}

// A thread may be given its policy from the start.
HARDCAP_DETAIL_REPLACEMENT int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                                              void* (*run)(void*), void* argument) noexcept {
  ensure_started();
  int source = PTHREAD_INHERIT_SCHED;
  int policy = SCHED_OTHER;
  if (attributes != nullptr) pthread_attr_getinheritsched(attributes, &source);
  if (source == PTHREAD_EXPLICIT_SCHED) pthread_attr_getschedpolicy(attributes, &policy);
  return having_met(next.pthread_create(thread, attributes, run, argument), "", policy);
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
