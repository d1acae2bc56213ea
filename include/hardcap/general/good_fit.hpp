// Allocates and frees spans of any size in constant time, with little fragmentation.
//
// A best fit would search for the smallest free span that is large enough. A good fit, as TLSF
// calls it, looks only at the heads of the free lists, and takes a span that is nearly the
// smallest. What is left over is split off, and a freed span merges with its free neighbours at
// once.
//
//     | the user's spans, and gaps |      the wilderness      | internal spans, and gaps |
//
// A user's span is cut from the low end of a free span, and an internal span from the high end. So
// the two sorts gather apart, and a user's span often has room to grow. The free span between them
// is the wilderness, as in dlmalloc, and every other free span is a gap.
//
// The wilderness is in no list, and is used only when no gap will do. Its size therefore affects no
// choice: the same calls get the same layout in any arena that is large enough. That is what lets
// `hardcap size` measure a cap. doc/internals/general-heap.md has the whole picture.
#pragma once

#include <utility>

#include <hardcap/general/span_lists.hpp>
#include <hardcap/general/untouched_range.hpp>

namespace hardcap::detail {

// The caller holds the heap's mutex.
class good_fit : immovable {
 public:
  // The size of the span for a block of `bytes`, which must be at most half the address space.
  static constexpr std::size_t size_for(std::size_t bytes) noexcept {
    const std::size_t size = align_up(bytes + span::header_bytes, span::granule);
    return size < span::smallest ? span::smallest : size;
  }

  // `lists` has span_lists::bytes_for() bytes. The whole arena starts out as the wilderness.
  good_fit(void* lists, const span_arena& arena) noexcept
      : arena_{arena},
        lists_{lists, arena_},
        frontier_{arena.start},
        untouched_{address_of(arena.start) + margin, address_of(arena.end()) - margin} {
    span::write(arena_.end(), 0, span::is_internal, arena_.key);
    make_free(arena_.start, arena_.bytes);
  }

  const span_arena& arena() const noexcept { return arena_; }
  std::size_t free_bytes() const noexcept { return free_bytes_; }
  // The extent is the size of all but the wilderness: how much of an arena this layout needs.
  std::size_t extent() const noexcept { return arena_.bytes - wilderness_bytes_; }
  const untouched_range& untouched() const noexcept { return untouched_; }
  void assume_zeroed() noexcept { untouched_.is_zero = true; }

  // Allocates a span. Null if neither find_gap() nor the wilderness has room.
  unsigned char* take(const span_request& wanted) noexcept {
    unsigned char* free = find(wanted);
    return free != nullptr ? take_from(span{free}, wanted) : nullptr;
  }

  // The gap that take() would use, or null if it would turn to the wilderness.
  //
  // The head of the request's own list may be too small, and so may the next few once they are
  // padded for alignment. After `max_tries` such heads, it skips to the lists in which every span
  // fits. That bounds the time.
  unsigned char* find_gap(const span_request& wanted) const noexcept {
    constexpr unsigned max_tries = 4;
    std::size_t list = lists_.first_from(span_lists::list_of(wanted.size));
    for (unsigned tries = 1; list != span_lists::none; ++tries) {
      if (can_hold(span{lists_.head(list)}, wanted)) return lists_.head(list);
      if (tries == max_tries)
        list = std::max(list, span_lists::list_of(wanted.size + wanted.alignment + span::smallest));
      list = lists_.first_from(list + 1);
    }
    return nullptr;
  }

  // The largest block that take() would serve. A span further down its list may be 3% larger.
  std::size_t largest_without_search() const noexcept {
    const std::size_t last = lists_.last();
    return std::max(last != span_lists::none ? span{lists_.head(last)}.usable() : 0,
                    wilderness_ != nullptr ? span{wilderness_}.usable() : 0);
  }

  // Like take(), but it goes on to search whole lists. Linear in the number of gaps.
  unsigned char* take_by_search(const span_request& wanted) noexcept {
    unsigned char* start = take(wanted);
    if (start != nullptr) return start;
    lists_.for_each_from(span_lists::list_of(wanted.size), [&](span each) {
      if (can_hold(each, wanted)) start = take_from(each, wanted);
      return start == nullptr;
    });
    return start;
  }

  // The largest block that take_by_search() would serve. Linear in the number of gaps.
  std::size_t largest_by_search() const noexcept {
    std::size_t largest = largest_without_search();
    lists_.for_each_from(span_lists::list_of(largest), [&](span each) {
      largest = std::max(largest, each.usable());
      return true;
    });
    return largest;
  }

  // The span of a user's live block. Aborts for any other pointer, and if the next span's header
  // was overwritten.
  span live_span(const void* pointer) const noexcept {
    if (!arena_.contains(pointer) || address_of(pointer) % span::granule != 0) reject(pointer);
    const span found{const_cast<void*>(pointer)};
    if (!is_well_formed(found) || found.has(span::is_internal | span::is_free) ||
        !span{found.end()}.checksum_matches(arena_.key)) {
      reject(pointer);
    }
    return found;
  }

  // Frees a span and merges it with its free neighbours.
  void give_back(span freed) noexcept {
    poisoning::poison(freed.start(), freed.usable());
    free_bytes_ += freed.size();
    const span after{freed.end()};
    unsigned char* const start = free_start_before(freed);
    unsigned char* end = after.start();
    if (after.has(span::is_free)) {
      detach_verified(after);
      end = after.end();
    }
    if (start != freed.start()) detach(span{start});
    make_free(start, offset_from(start, end));
    if (end != after.start()) span::erase(after.start());
    if (start != freed.start()) span::erase(freed.start());
  }

  // Changes a used span's size in place, by taking from or giving to the free span after it. False
  // if there is not enough room.
  bool resize(span own, std::size_t size) noexcept {
    unsigned char* const end = free_end_after(own);
    if (size > offset_from(own.start(), end)) return false;
    if (size == own.size()) return true;
    if (end != own.end()) {
      if (own.end() == wilderness_) frontier_ = own.start() + size;
      detach(span{own.end()});
      // Absorb the whole free span first. The links of the remainder may land on its old header,
      // which must be out of use by then.
      span::write(own.start(), offset_from(own.start(), end), own.flags(), arena_.key);
      span::erase(own.end());
    }
    free_bytes_ += own.size();
    make_used(own.start(), size, end, own.flags());
    return true;
  }

  // Joins the free span before `own` to it, if resize() can then reach the wanted size. Returns the
  // new start, or null. The caller moves the contents.
  //
  // It declines if that free span is large enough by itself and take() would succeed. The joined
  // span would then hold more memory during the copy than an ordinary move does.
  unsigned char* extend_down(span own, const span_request& wanted) noexcept {
    unsigned char* const first = free_start_before(own);
    const std::size_t padding = padding_in(first, wanted);
    const std::size_t before = offset_from(first, own.start());
    if (padding >= before || offset_from(first + padding, free_end_after(own)) < wanted.size)
      return nullptr;
    if (before - padding >= wanted.size && find(wanted) != nullptr) return nullptr;
    free_bytes_ += own.size();
    cut(span{first}, first + padding, offset_from(first + padding, own.end()), own.end(), 0);
    span::erase(own.start());
    return first + padding;
  }

  // Whether an internal span is what stops `own` from growing further in place.
  bool is_blocked_by_internal_span(span own) const noexcept {
    unsigned char* const next = free_end_after(own);
    return next != arena_.end() && span{next}.has(span::is_internal);
  }

  // Visits all spans in order of address. False if `visit` returned false or a header is damaged.
  template <class Visit>
  bool for_each_span(Visit visit) const noexcept {
    for (span each{arena_.start}; arena_.contains(each.start()); each = span{each.end()}) {
      if (!is_well_formed(each) || !visit(each)) return false;
    }
    return span{arena_.end()}.checksum_matches(arena_.key);
  }

  // Repairs the heap after an interrupted update, from the headers alone: merges adjacent free
  // spans, and restores the lists, footers and `follows_free` flags. Linear in the number of spans.
  void rebuild() noexcept {
    lists_.clear();
    wilderness_ = nullptr;
    wilderness_bytes_ = free_bytes_ = 0;
    untouched_.end = untouched_.begin;
    for (unsigned char* start = arena_.start; arena_.contains(start);) {
      unsigned char* end = start;
      while (span{end}.has(span::is_free) && is_well_formed(span{end})) end = span{end}.end();
      if (end != start) make_free(start, offset_from(start, end));
      free_bytes_ += offset_from(start, end);
      if (!arena_.contains(end)) return;
      if (!is_well_formed(span{end})) arena_.reject(misuse::overrun, end);
      span{end}.set(span::follows_free, end != start);
      start = span{end}.end();
      span{start}.set(span::follows_free, false);
    }
  }

  // Whether the headers, footers, lists and free count all agree. Linear in the number of spans.
  bool is_sound() const noexcept {
    std::size_t free = 0;
    std::size_t free_before = 0;
    const bool are_right = for_each_span([&](span each) {
      const std::size_t before =
          std::exchange(free_before, each.has(span::is_free) ? each.size() : 0);
      free += free_before;
      return each.has(span::follows_free) == (before != 0) &&
             (before == 0 || each.size_before() == before) &&
             (!each.has(span::is_free) ||
              (before == 0 && (each.start() == wilderness_ || lists_.is_linked(each))));
    });
    return are_right && free == free_bytes() && lists_.bitmaps_agree();
  }

 private:
  // All headers, footers and links lie within this many bytes of a boundary between spans.
  static constexpr std::size_t margin = span::granule;

  // Works out what is wrong with a pointer that live_span() did not accept, and aborts.
  [[noreturn, gnu::cold, gnu::noinline]] void reject(const void* pointer) const noexcept {
    if (!arena_.contains(pointer)) arena_.reject(misuse::foreign_pointer, pointer);
    if (address_of(pointer) % span::granule != 0) arena_.reject(misuse::interior_pointer, pointer);
    const span found{const_cast<void*>(pointer)};
    arena_.reject(!is_well_formed(found) || found.has(span::is_internal) ? misuse::not_live
                  : found.has(span::is_free)                             ? misuse::double_free
                                                                         : misuse::overrun,
                  pointer);
  }

  // Whether the header has a valid checksum, and a size that stays within the arena.
  bool is_well_formed(span each) const noexcept {
    return each.checksum_matches(arena_.key) && each.size() >= span::smallest &&
           each.size() <= offset_from(each.start(), arena_.end());
  }

  // The start of the free span before `own`, or of `own` itself if there is none. Aborts if that
  // span's footer was overwritten.
  unsigned char* free_start_before(span own) const noexcept {
    if (!own.has(span::follows_free)) return own.start();
    if (own.size_before() - 1 >= offset_from(arena_.start, own.start()) ||
        span{own.start() - own.size_before()}.end() != own.start()) {
      arena_.reject(misuse::damaged_free_block, own.start());
    }
    return own.start() - own.size_before();
  }

  // The end of the free span after `own`, or of `own` itself if there is none.
  static unsigned char* free_end_after(span own) noexcept {
    const span after{own.end()};
    return after.has(span::is_free) ? after.end() : own.end();
  }

  // The bytes to skip from `start` for the wanted alignment. They become a free span, so they must
  // be none or at least span::smallest.
  std::size_t padding_in(const unsigned char* start, const span_request& wanted) const noexcept {
    if (HARDCAP_DETAIL_LIKELY(wanted.alignment <= span::granule)) return 0;
    const std::size_t padding =
        padding_for(wanted.is_internal ? offset_from(arena_.start, start) : address_of(start),
                    wanted.alignment);
    return padding == span::granule ? padding + wanted.alignment : padding;
  }

  unsigned char* find(const span_request& wanted) const noexcept {
    if (unsigned char* gap = find_gap(wanted)) return gap;
    return wilderness_ != nullptr && can_hold(span{wilderness_}, wanted) ? wilderness_ : nullptr;
  }

  bool can_hold(span free, const span_request& wanted) const noexcept {
    return free.size() >= wanted.size &&
           free.size() - wanted.size >= padding_in(free.start(), wanted);
  }

  // Allocates from the low end of `free`, or from its high end for an internal span.
  unsigned char* take_from(span free, const span_request& wanted) noexcept {
    std::size_t padding = padding_in(free.start(), wanted);
    if (wanted.is_internal)
      padding += (free.size() - wanted.size - padding) & (0 - wanted.alignment);
    cut(free, free.start() + padding, wanted.size, free.end(),
        wanted.is_internal ? unsigned{span::is_internal} : 0);
    return free.start() + padding;
  }

  // Makes a used span of `size` at `start`, which lies in `free`. What is left before it, and after
  // it up to `end`, stays free.
  void cut(span free, unsigned char* start, std::size_t size, unsigned char* end,
           unsigned flags) noexcept {
    if (free.start() == wilderness_) frontier_ = flags == span::is_internal ? start : start + size;
    detach(free);
    make_used(start, size, end, flags);
    if (start != free.start()) make_free(free.start(), offset_from(free.start(), start));
  }

  // Writes the header of a used span, and frees the remainder up to `end`. A remainder too small to
  // be a span stays part of the used one.
  void make_used(unsigned char* start, std::size_t size, unsigned char* end,
                 unsigned flags) noexcept {
    if (offset_from(start, end) - size >= span::smallest) {
      make_free(start + size, offset_from(start, end) - size);
      span::write(start, size, flags, arena_.key);
    } else {
      size = offset_from(start, end);
      span::write(start, size, flags, arena_.key);
      span{end}.set(span::follows_free, false);
    }
    free_bytes_ -= size;
    untouched_.exclude(address_of(start) - margin, address_of(start) + size + margin);
  }

  // Writes the header and footer of a free span, which becomes the wilderness or joins a list.
  void make_free(unsigned char* start, std::size_t size) noexcept {
    span::write(start, size, span::is_free, arena_.key);
    span::write_size_before(start + size, size);
    span{start + size}.set(span::follows_free, true);
    if (offset_from(start, frontier_) > size) return lists_.add(start, size);
    wilderness_ = start;
    wilderness_bytes_ = size;
  }

  // Takes a free span out of its list, or ends its role as the wilderness. Aborts if it is damaged.
  void detach(span free) noexcept {
    if (!free.checksum_matches(arena_.key))
      arena_.reject(free.start() == wilderness_ ? misuse::overrun : misuse::damaged_free_block,
                    free.start());
    detach_verified(free);
  }

  // detach() for a span whose checksum the caller has verified.
  void detach_verified(span free) noexcept {
    if (free.start() != wilderness_) return lists_.remove(free);
    if (free.size() != wilderness_bytes_) arena_.reject(misuse::overrun, free.start());
    wilderness_ = nullptr;
    wilderness_bytes_ = 0;
  }

  span_arena arena_;
  span_lists lists_;
  // Where the wilderness was last cut. The free span that contains or touches this address is the
  // wilderness, so a wilderness that was used up comes back when its neighbour is freed.
  unsigned char* frontier_;
  // Null while it is used up.
  unsigned char* wilderness_ = nullptr;
  std::size_t wilderness_bytes_ = 0;
  std::size_t free_bytes_ = arena_.bytes;
  untouched_range untouched_;
};

}  // namespace hardcap::detail
