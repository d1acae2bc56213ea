// Thread variables on Linux and Windows, where they are entries in the process state's word_table.
// An entry exists from the start of a thread's outermost scope of a variable to its end.
//
// Only the owning thread and its signal handlers use a value, so every access is relaxed. The
// compiler barriers order the steps for a signal handler. They also stop the compiler from dropping
// the stores on both sides of a `new`, which it assumes cannot read them.
#include <hardcap/process/thread_variable.hpp>

#if HARDCAP_DETAIL_THREAD_TABLE

namespace hardcap::detail {
namespace {

// Looks up one of the calling thread's variables in the table.
struct variable_lookup {
  // The key is the thread's identity plus the variable's number. Identities are the addresses of
  // large objects, so the keys of different threads cannot collide.
  explicit variable_lookup(variable_number number) noexcept
      : bucket{hash_of_identity(thread_identity())},
        key{thread_identity() + static_cast<unsigned>(number)},
        entry{table.find(bucket, key)} {
    if (entry == nullptr) return;
    // A thread may end inside a scope, or be lost in a fork, and leave its entry behind. A new
    // thread with the same identity recognises such an entry by its different kernel id, and resets
    // it. The thread that survives a fork also has a new id, but must keep its values.
    const int owner_id = entry->owner_id.load(std::memory_order_relaxed);
    const int self = kernel_thread_id();
    if (owner_id == self || owner_id == 0) return;
    if (!may_be_kept_by_fork(self)) entry->value.store(0, std::memory_order_relaxed);
    compiler_barrier();
    entry->owner_id.store(self, std::memory_order_relaxed);
  }

  word_table& table = this_process().thread_variables;
  std::size_t bucket;
  std::uintptr_t key;
  // Null if the thread is in no scope of this variable.
  word_table::entry* entry;
};

}  // namespace

std::uintptr_t read_thread_word(variable_number number) noexcept {
  const word_table::entry* found = variable_lookup{number}.entry;
  return found != nullptr ? found->value.load(std::memory_order_relaxed) : 0;
}

void clear_thread_word(variable_number number) noexcept {
  const variable_lookup own{number};
  if (own.entry != nullptr) own.table.erase(own.bucket, *own.entry);
}

thread_word_scope::thread_word_scope(variable_number number, std::uintptr_t value) noexcept
    : number_{number} {
  compiler_barrier();
  const variable_lookup own{number};
  word_table::entry* entry = own.entry;
  if (entry == nullptr) {
    is_outermost_ = true;
    entry = &own.table.find_or_add(own.bucket, own.key);
    entry->owner_id.store(kernel_thread_id(), std::memory_order_relaxed);
  }
  previous_ = entry->value.load(std::memory_order_relaxed);
  compiler_barrier();
  entry->value.store(value, std::memory_order_relaxed);
  compiler_barrier();
}

thread_word_scope::~thread_word_scope() {
  compiler_barrier();
  const variable_lookup own{number_};
  word_table::entry* entry = own.entry;
  if (entry == nullptr) {
    abort_with(wording("E81", "a scope ended on another thread than it began on, or out of order."),
               HARDCAP_DETAIL_CALLER);
  }
  entry->value.store(previous_, std::memory_order_relaxed);
  compiler_barrier();
  if (is_outermost_) own.table.erase(own.bucket, *entry);
}

}  // namespace hardcap::detail

#endif
