// Only its own thread and that thread's signal handlers use a value, so every access is relaxed.
// The barriers order the steps for a handler, and keep the compiler from dropping a pair of stores
// around a `new`, which it believes cannot read them.
#include <hardcap/process/thread_variable.hpp>

#if HARDCAP_DETAIL_THREAD_TABLE

namespace hardcap::detail {
namespace {

// Where this thread's variable is, or would go.
struct place {
  // Identities are addresses of large objects, so adding a small number keeps the keys apart.
  explicit place(variable_number number) noexcept
      : row{hash_of_identity(thread_identity())},
        key{thread_identity() + static_cast<unsigned>(number)},
        entry{table.find(row, key)} {
    if (entry == nullptr) return;
    // A thread may end inside a scope, or be left behind by a fork, and a new one then gets its
    // identity. The stamp tells them apart.
    const int stamp = entry->stamp.load(std::memory_order_relaxed);
    const int self = kernel_thread_id();
    if (stamp == self || stamp == 0) return;
    if (!may_be_kept_by_fork(self)) entry->value.store(0, std::memory_order_relaxed);
    compiler_barrier();
    entry->stamp.store(self, std::memory_order_relaxed);
  }

  word_table& table = this_process().thread_variables;
  std::size_t row;
  std::uintptr_t key;
  // Null outside any scope.
  word_table::entry* entry;
};

}  // namespace

std::uintptr_t read_thread_word(variable_number number) noexcept {
  const word_table::entry* found = place{number}.entry;
  return found != nullptr ? found->value.load(std::memory_order_relaxed) : 0;
}

void clear_thread_word(variable_number number) noexcept {
  const place own{number};
  if (own.entry != nullptr) own.table.erase(own.row, *own.entry);
}

thread_word_scope::thread_word_scope(variable_number number, std::uintptr_t value) noexcept
    : number_{number} {
  compiler_barrier();
  const place own{number};
  word_table::entry* entry = own.entry;
  if (entry == nullptr) {
    is_outermost_ = true;
    entry = &own.table.find_or_add(own.row, own.key);
    entry->stamp.store(kernel_thread_id(), std::memory_order_relaxed);
  }
  previous_ = entry->value.load(std::memory_order_relaxed);
  compiler_barrier();
  entry->value.store(value, std::memory_order_relaxed);
  compiler_barrier();
}

thread_word_scope::~thread_word_scope() {
  compiler_barrier();
  const place own{number_};
  word_table::entry* entry = own.entry;
  if (entry == nullptr) {
    abort_with(wording("E81", "a scope ended on another thread than it began on, or out of order."),
               HARDCAP_DETAIL_CALLER);
  }
  entry->value.store(previous_, std::memory_order_relaxed);
  compiler_barrier();
  if (is_outermost_) own.table.erase(own.row, *entry);
}

}  // namespace hardcap::detail

#endif
