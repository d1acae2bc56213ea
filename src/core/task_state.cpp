// Thread variables on targets without the table of them: bare metal, where they lie in the
// application's task_state, and POSIX systems other than Linux, where that is thread-local. The
// barriers keep the compiler from moving a `new` out of a scope, as in process/thread_variable.cpp.
#include <hardcap/core/task_state.hpp>

#if !HARDCAP_DETAIL_THREAD_TABLE

#if !HARDCAP_DETAIL_THREADS
__attribute__((weak)) hardcap::task_state* hardcap_task_state() noexcept { return nullptr; }
#endif

namespace hardcap::detail {

task_words& words_of_this_task() noexcept {
#if HARDCAP_DETAIL_THREADS
  thread_local task_state own;
  return own.words_;
#else
  static task_state common;
  task_state* given = hardcap_task_state();
  return (given != nullptr ? *given : common).words_;
#endif
}

namespace {

std::uintptr_t& word_in(task_words& words, variable_number number) noexcept {
  return words.values[static_cast<std::size_t>(number)];
}

}  // namespace

bool may_be_in_a_scope(const process_state& /*state*/) noexcept {
  return words_of_this_task().scopes != 0;
}

std::uintptr_t read_thread_word(variable_number number) noexcept {
  return word_in(words_of_this_task(), number);
}

void clear_thread_word(variable_number number) noexcept {
  word_in(words_of_this_task(), number) = 0;
}

// An interrupt that shares this state may come between any two steps. That is safe, because it ends
// its own scopes, and so restores the state, before it returns.
thread_word_scope::thread_word_scope(variable_number number, std::uintptr_t value) noexcept
    : words_{words_of_this_task()}, number_{number}, previous_{word_in(words_, number)} {
  ++words_.scopes;
  compiler_barrier();
  word_in(words_, number) = value;
  compiler_barrier();
}

thread_word_scope::~thread_word_scope() {
  compiler_barrier();
  word_in(words_, number_) = previous_;
  compiler_barrier();
  --words_.scopes;
}

}  // namespace hardcap::detail

#endif
