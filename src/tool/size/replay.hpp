// Makes one process's calls again, on real general heaps that have room to spare.
//
// A heap lays out the same calls in the same way under any cap that holds them: see good_fit.hpp
// and tuning.hpp. So how far it has spread is the cap that the run needs.
#pragma once

#include <memory>

#include <hardcap/debug/address_map.hpp>

#include "call_log.hpp"
#include "general_needs.hpp"

namespace hardcap::tool {

class replay : detail::immovable {
 public:
  replay();
  ~replay();

  // An unknown old block counts as none: it may be a parent's, or the call may be damaged.
  void make(const heap_call& call);

  // False if the tool ran out of memory.
  bool is_complete() const;
  bool has_seen_threads() const { return has_seen_threads_; }
  heap_extents extents_now() const;
  heap_extents peak_extents() const;

  class heap;

 private:
  struct live_block {
    void* address;
    std::array<void*, replayed_heaps> copies;
  };

  live_block forget(void* address);
  void free_copies(const live_block& block);

  std::array<std::unique_ptr<heap>, replayed_heaps> heaps_;
  detail::address_map<live_block> live_;
  std::uintptr_t first_thread_ = 0;
  bool has_seen_threads_ = false;
  bool has_lost_a_block_ = false;
};

}  // namespace hardcap::tool
