// One doubly linked list of free blocks for each order. The links lie in the free blocks.
#pragma once

#include <cstring>

#include <hardcap/base/config.hpp>
#include <hardcap/buddy/layout.hpp>
#include <hardcap/heap/mutex.hpp>
#include <hardcap/heap/poison.hpp>

namespace hardcap::detail {

// `Storage` is as for buddy_heap. Damage makes it give up the lock, and aborts.
template <class Storage>
class free_lists {
  using poisoning = typename Storage::poisoning;

 public:
  enum link : std::size_t { next = 0, previous = sizeof(std::size_t) };

  free_lists(const Storage& storage, const buddy_layout& layout) noexcept
      : storage_{storage}, state_{storage.state()}, layout_{layout} {}

  void clear() noexcept {
    state_.orders_with_free_blocks = 0;
    state_.first_free.fill(no_atom);
  }

  // A list ends in a block whose `next` is no_atom. The first block's `previous` is not kept up.
  void push(std::size_t atom, unsigned order) noexcept {
    const std::size_t first = state_.first_free[order];
    write(atom, next, first);
    write(first != no_atom ? first : atom, previous, atom);
    state_.first_free[order] = atom;
    state_.orders_with_free_blocks |= std::size_t{1} << order;
    layout_.tags[atom] = buddy_tag::of(buddy_tag::free, order);
  }

  std::size_t pop(unsigned order) noexcept {
    const std::size_t atom = state_.first_free[order];
    const std::size_t after = checked_next(atom, order);
    state_.first_free[order] = after;
    state_.orders_with_free_blocks ^= std::size_t{after == no_atom} << order;
    layout_.tags[atom] = buddy_tag::none;
    return atom;
  }

  void remove(std::size_t atom, unsigned order) noexcept {
    if (state_.first_free[order] == atom) {
      pop(order);
      return;
    }
    const std::size_t before = read(atom, previous);
    const std::size_t after = checked_next(atom, order);
    if (!is_free(before, order) || read(before, next) != atom) damaged(atom);
    write(before, next, after);
    write(after != no_atom ? after : atom, previous, before);
    layout_.tags[atom] = buddy_tag::none;
  }

  // Covers a range of atoms with the largest blocks that fit.
  void push_range(std::size_t begin, std::size_t end) noexcept {
    while (begin < end) {
      const std::size_t fitting = std::size_t{1} << floor_log2(end - begin);
      const unsigned order = lowest_bit_index((begin - layout_.origin) | fitting);
      push(begin, order);
      begin += std::size_t{1} << order;
    }
  }

  bool is_free(std::size_t atom, unsigned order) const noexcept {
    return atom < layout_.atoms && layout_.tags[atom] == buddy_tag::of(buddy_tag::free, order);
  }

  // no_atom if the list is damaged.
  std::size_t length(unsigned order) const noexcept {
    std::size_t count = 0;
    std::size_t before = no_atom;
    for (std::size_t atom = state_.first_free[order]; atom != no_atom; atom = read(atom, next)) {
      if (++count > layout_.atoms || !is_free(atom, order)) return no_atom;
      if (before != no_atom && read(atom, previous) != before) return no_atom;
      before = atom;
    }
    return count;
  }

 private:
  // A write after free can change a link. It is checked against the tags, which lie elsewhere, so
  // that a live block is never handed out again.
  std::size_t checked_next(std::size_t atom, unsigned order) const noexcept {
    const std::size_t after = read(atom, next);
    if (HARDCAP_DETAIL_UNLIKELY(after == atom ||
                                !is_free(after != no_atom ? after : atom, order))) {
      damaged(atom);
    }
    return after;
  }

  [[noreturn]] void damaged(std::size_t atom) const noexcept {
    abort_as_damaged(storage_, layout_.address(atom));
  }
  [[noreturn, gnu::cold, gnu::noinline]] static void abort_as_damaged(const Storage& storage,
                                                                      const void* block) noexcept {
    abandon_and_abort(storage, misuse::damaged_free_block, block, storage.name());
  }

  std::size_t read(std::size_t atom, link which) const noexcept {
    std::size_t value = 0;
    with_links(atom, [&](unsigned char* at) { std::memcpy(&value, at + which, sizeof value); });
    return value;
  }
  void write(std::size_t atom, link which, std::size_t value) noexcept {
    with_links(atom, [&](unsigned char* at) { std::memcpy(at + which, &value, sizeof value); });
  }

  template <class Access>
  void with_links(std::size_t atom, Access access) const noexcept {
    unsigned char* links = layout_.address(atom);
    poisoning::unpoison(links, smallest_atom);
    access(links);
    poisoning::poison(links, smallest_atom);
  }

  const Storage& storage_;
  buddy_state& state_;
  // A copy, which the compiler can keep in registers although tags and links may alias anything.
  const buddy_layout layout_;
};

}  // namespace hardcap::detail
