// Spans of any size, each found in constant time and merged with its neighbours at once.
#pragma once

#include <utility>

#include <hardcap/general/span_lists.hpp>

namespace hardcap::detail {

// The user's spans are cut from the low end of a free one, and the heap's own from the high end. So
// the two kinds gather apart, and a user's span often has room to grow.
class good_fit {
 public:
  // The span that holds `bytes`, which are at most half the address space.
  static constexpr std::size_t size_for(std::size_t bytes) noexcept {
    const std::size_t size = align_up(bytes + span::header_bytes, span::granule);
    return size < span::smallest ? span::smallest : size;
  }

  // The first span's header lies before `arena`, and the last 8 bytes hold one that ends the row.
  good_fit(void* lists, unsigned char* arena, std::size_t bytes, misuse_handler reject) noexcept
      : lists_{lists, arena, bytes, reject}, arena_{arena}, bytes_{bytes}, reject_{reject} {
    span::write(arena + bytes, 0, span::is_internal);
    make_free(arena, bytes);
  }

  std::size_t capacity() const noexcept { return bytes_; }
  std::size_t free_bytes() const noexcept { return lists_.free_bytes(); }
  bool owns(const void* pointer) const noexcept { return offset_from(arena_, pointer) < bytes_; }

  // The most that take() is sure to serve. A span in the same list may be 3% larger.
  std::size_t largest_free() const noexcept {
    return lists_.last() != span_lists::none ? span{lists_.head(lists_.last())}.usable() : 0;
  }

  // Null if nothing fits. It tries the heads of a few lists that may do, and then one that must.
  unsigned char* take(std::size_t size, std::size_t alignment, bool is_internal) noexcept {
    constexpr unsigned most_tries = 4;
    const std::size_t sure =
        span_lists::list_of(alignment > span::granule ? size + alignment + span::smallest : size) +
        1;
    std::size_t list = lists_.first_from(span_lists::list_of(size));
    for (unsigned tries = 1; list != span_lists::none; ++tries) {
      const span found{lists_.head(list)};
      if (unsigned char* start = place_in(found, size, alignment, is_internal)) {
        cut(found, start, size, is_internal ? unsigned{span::is_internal} : 0);
        return start;
      }
      list = lists_.first_from(tries < most_tries ? list + 1 : std::max(sure, list + 1));
    }
    return nullptr;
  }

  // Aborts unless `pointer` is a live span of the user's.
  span live_span(const void* pointer) const noexcept {
    if (!owns(pointer)) reject_(misuse::foreign_pointer, pointer);
    if (address_of(pointer) % span::granule != 0) reject_(misuse::interior_pointer, pointer);
    const span found{const_cast<void*>(pointer)};
    if (!is_whole(found) || found.has(span::is_internal)) reject_(misuse::not_live, pointer);
    if (found.has(span::is_free)) reject_(misuse::double_free, pointer);
    if (!span{found.end()}.is_sealed()) reject_(misuse::overrun, pointer);
    return found;
  }

  void give_back(span freed) noexcept {
    marks::poison(freed.start(), freed.usable());
    unsigned char* start = freed.start();
    const span after{freed.end()};
    if (after.has(span::is_free)) lists_.remove(after);
    if (freed.has(span::follows_free)) {
      if (freed.size_before() > offset_from(arena_, start))
        reject_(misuse::damaged_free_block, start);
      start -= freed.size_before();
      lists_.remove(span{start});
    }
    make_free(start, offset_from(start, after.has(span::is_free) ? after.end() : freed.end()));
    if (after.has(span::is_free)) span::erase(after.start());
    if (start != freed.start()) span::erase(freed.start());
  }

  // In place, by taking from the free span that follows or giving to it.
  bool resize(span own, std::size_t size) noexcept {
    const span after{own.end()};
    const std::size_t room = own.size() + (after.has(span::is_free) ? after.size() : 0);
    if (size > room) return false;
    if (size == own.size()) return true;
    if (after.has(span::is_free)) {
      lists_.remove(after);
      // The new free span's links may lie where this header was.
      span::write(own.start(), room, own.flags());
      span::erase(after.start());
    }
    finish(own.start(), size, own.start() + room, own.flags());
    return true;
  }

  // In order of address, for as long as `visit` says true. False if it stopped early.
  template <class Visit>
  bool for_each_span(Visit visit) const noexcept {
    for (span each{arena_}; owns(each.start()); each = span{each.end()}) {
      if (!is_whole(each) || !visit(each)) return false;
    }
    return span{arena_ + bytes_}.is_sealed();
  }

  // From the headers alone. Linear in the number of spans.
  void rebuild() noexcept {
    lists_.clear();
    for (unsigned char* start = arena_; owns(start);) {
      unsigned char* end = start;
      while (span{end}.has(span::is_free) && is_whole(span{end})) end = span{end}.end();
      if (end != start) make_free(start, offset_from(start, end));
      if (!owns(end)) return;
      if (!is_whole(span{end})) reject_(misuse::overrun, end);
      span{end}.set(span::follows_free, end != start);
      start = span{end}.end();
      span{start}.set(span::follows_free, false);
    }
  }

  bool is_sound() const noexcept {
    std::size_t free = 0;
    std::size_t free_before = 0;
    const bool are_right = for_each_span([&](span each) {
      const std::size_t before =
          std::exchange(free_before, each.has(span::is_free) ? each.size() : 0);
      free += free_before;
      return each.has(span::follows_free) == (before != 0) &&
             (before == 0 || each.size_before() == before) &&
             (!each.has(span::is_free) || (before == 0 && lists_.is_linked(each)));
    });
    return are_right && free == lists_.free_bytes() && lists_.is_indexed();
  }

 private:
  bool is_whole(span each) const noexcept {
    return each.is_sealed() && each.size() >= span::smallest &&
           each.size() <= offset_from(each.start(), arena_ + bytes_);
  }

  // What is left before the place must be nothing, or a whole span.
  static unsigned char* place_in(span free, std::size_t size, std::size_t alignment,
                                 bool at_top) noexcept {
    if (free.size() < size) return nullptr;
    const std::size_t spare = free.size() - size;
    std::size_t gap = padding_for(address_of(free.start()), alignment);
    if (at_top && gap <= spare) gap += (spare - gap) & (0 - alignment);
    if (gap == span::granule) gap += alignment;
    return gap <= spare ? free.start() + gap : nullptr;
  }

  void cut(span free, unsigned char* start, std::size_t size, unsigned flags) noexcept {
    lists_.remove(free);
    finish(start, size, free.end(), flags);
    if (start != free.start()) make_free(free.start(), offset_from(free.start(), start));
  }

  // Makes a used span, and frees what is left up to `end` if that can be a span.
  void finish(unsigned char* start, std::size_t size, unsigned char* end, unsigned flags) noexcept {
    if (offset_from(start, end) - size >= span::smallest) {
      make_free(start + size, offset_from(start, end) - size);
      span::write(start, size, flags);
    } else {
      span::write(start, offset_from(start, end), flags);
      span{end}.set(span::follows_free, false);
    }
  }

  void make_free(unsigned char* start, std::size_t size) noexcept {
    span::write(start, size, span::is_free);
    span::write_size_before(start + size, size);
    span{start + size}.set(span::follows_free, true);
    lists_.add(start, size);
  }

  span_lists lists_;
  unsigned char* arena_;
  std::size_t bytes_;
  misuse_handler reject_;
};

}  // namespace hardcap::detail
