// Kills this test's own children in the middle of updates.
#pragma once

#include <sys/ptrace.h>
#include <sys/wait.h>

#include <csignal>

#include "support/test.hpp"

inline auto with_ptrace() {
  const auto trace_me = [] { _exit(ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) == 0 ? 0 : 1); };
  return only_where([=] { return in_child(trace_me).status == 0; }, "no ptrace");
}

// Runs `update` in a child, one instruction at a time, and kills it once `goes_on` says no.
// Returns whether the update had finished.
inline bool step_through(const std::function<void()>& update,
                         const std::function<bool()>& goes_on) {
  const pid_t child = start_child([&] {
    child_requires(ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) == 0);
    kill(getpid(), SIGSTOP);
    update();
    kill(getpid(), SIGUSR1);
  });
  int status = 0;
  waitpid(child, &status, 0);
  BOOST_REQUIRE(WIFSTOPPED(status));
  while (WSTOPSIG(status) != SIGUSR1 && goes_on()) {
    BOOST_REQUIRE(ptrace(PTRACE_SINGLESTEP, child, nullptr, nullptr) == 0);
    waitpid(child, &status, 0);
    BOOST_REQUIRE(WIFSTOPPED(status) &&
                  (WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGUSR1));
  }
  kill(child, SIGKILL);
  BOOST_REQUIRE(wait_for(child) == 128 + SIGKILL);
  return WSTOPSIG(status) == SIGUSR1;
}
