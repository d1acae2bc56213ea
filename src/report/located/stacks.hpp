// Stacks, from return addresses to places in files.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "../../platform/linux/modules.hpp"

namespace hardcap::detail {

inline constexpr std::size_t most_frames = 48;

// Whether a call comes from libgcc's unwinder, which may hold its mutex then.
bool is_in_unwinder(const void* caller) noexcept;

struct raw_stack {
  // Starts at `caller` if that is on the stack, and else at the caller of this function. Makes no
  // system call. Inside the unwinder it gives only `caller`.
  static raw_stack take(const void* caller, std::size_t most = most_frames) noexcept;

  // Never zero.
  std::uintptr_t hash() const noexcept;

  // Addresses inside the calls, innermost first.
  std::array<std::uintptr_t, most_frames> calls;
  std::size_t depth;
};

// A module's file, remembered in case the module is unloaded.
struct module_origin {
  std::atomic<bool> is_filled;
  std::uintptr_t bias;
  // Where the file has its build id, and how that begins. Zero if it has none.
  std::uintptr_t build_id_offset;
  std::uint64_t build_id;
  std::array<char, 1000> path;
};

struct located_frame {
  // Null for generated code.
  const module_origin* module;
  std::uintptr_t offset;
};

struct located_stack {
  std::array<located_frame, most_frames> frames;
  std::size_t depth;
};

// Thread-safe. All-zero bytes are an empty one.
class module_origins {
 public:
  // Takes the loader's lock.
  void locate(const raw_stack& stack, located_stack& located) noexcept;

 private:
  const module_origin* origin_of(const loaded_module& module) noexcept;

  std::atomic<std::size_t> count_;
  std::array<module_origin, 128> origins_;
};

}  // namespace hardcap::detail
