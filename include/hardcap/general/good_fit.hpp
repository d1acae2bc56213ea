// Spans of any size, each found in constant time and merged with its neighbours at once.
//
//     | the user's spans, and gaps |      the wilderness      | the heap's own spans, and gaps |
//
// The user's spans are cut from the low end of a free one, and the heap's own from the high end. So
// the two gather apart, and a user's span often has room to grow. The free span between them, the
// wilderness, is in no list and serves only when no gap does. So the same calls get the same
// layout from any arena that is large enough, which is what lets `hardcap size` measure a cap.
#pragma once

#include <utility>

#include <hardcap/general/span_lists.hpp>
#include <hardcap/general/untouched_range.hpp>

namespace hardcap::detail {

class good_fit : immovable {
 public:
  // The span that holds `bytes`, which are at most half the address space.
  static constexpr std::size_t size_for(std::size_t bytes) noexcept {
    const std::size_t size = align_up(bytes + span::header_bytes, span::granule);
    return size < span::smallest ? span::smallest : size;
  }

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
  // All but the wilderness.
  std::size_t extent() const noexcept { return arena_.bytes - wilderness_bytes_; }
  const untouched_range& untouched() const noexcept { return untouched_; }
  void assume_zeroed() noexcept { untouched_.is_zero = true; }

  // Null if nothing fits.
  unsigned char* take(const span_request& wanted) noexcept {
    unsigned char* free = find(wanted);
    return free != nullptr ? take_from(span{free}, wanted) : nullptr;
  }

  // Where take() would cut, unless that is the wilderness. It tries the heads of a few lists that
  // may do, and then one that must.
  unsigned char* find_gap(const span_request& wanted) const noexcept {
    constexpr unsigned most_tries = 4;
    std::size_t list = lists_.first_from(span_lists::list_of(wanted.size));
    for (unsigned tries = 1; list != span_lists::none; ++tries) {
      if (holds(span{lists_.head(list)}, wanted)) return lists_.head(list);
      if (tries == most_tries)
        list = std::max(list, span_lists::list_of(wanted.size + wanted.alignment + span::smallest));
      list = lists_.first_from(list + 1);
    }
    return nullptr;
  }

  // The most bytes that take() serves. A span behind the head of its list may be 3% larger.
  std::size_t largest_at_hand() const noexcept {
    const std::size_t last = lists_.last();
    return std::max(last != span_lists::none ? span{lists_.head(last)}.usable() : 0,
                    wilderness_ != nullptr ? span{wilderness_}.usable() : 0);
  }

  // These two also look behind the heads, in time linear in the number of gaps.
  unsigned char* take_by_search(const span_request& wanted) noexcept {
    unsigned char* start = take(wanted);
    if (start != nullptr) return start;
    lists_.for_each_from(span_lists::list_of(wanted.size), [&](span each) {
      if (holds(each, wanted)) start = take_from(each, wanted);
      return start == nullptr;
    });
    return start;
  }
  std::size_t largest_by_search() const noexcept {
    std::size_t largest = largest_at_hand();
    lists_.for_each_from(span_lists::list_of(largest), [&](span each) {
      largest = std::max(largest, each.usable());
      return true;
    });
    return largest;
  }

  // Aborts unless `pointer` is a live span of the user's.
  span live_span(const void* pointer) const noexcept {
    if (!arena_.contains(pointer) || address_of(pointer) % span::granule != 0) reject(pointer);
    const span found{const_cast<void*>(pointer)};
    if (!is_whole(found) || found.has(span::is_internal | span::is_free) ||
        !span{found.end()}.is_sealed(arena_.key)) {
      reject(pointer);
    }
    return found;
  }

  void give_back(span freed) noexcept {
    poisoning::poison(freed.start(), freed.usable());
    free_bytes_ += freed.size();
    const span after{freed.end()};
    unsigned char* const start = free_start_before(freed);
    unsigned char* end = after.start();
    if (after.has(span::is_free)) {
      withdraw_sealed(after);
      end = after.end();
    }
    if (start != freed.start()) withdraw(span{start});
    make_free(start, offset_from(start, end));
    if (end != after.start()) span::erase(after.start());
    if (start != freed.start()) span::erase(freed.start());
  }

  // In place, by taking from the free span that follows or giving to it.
  bool resize(span own, std::size_t size) noexcept {
    unsigned char* const end = free_end_after(own);
    if (size > offset_from(own.start(), end)) return false;
    if (size == own.size()) return true;
    if (end != own.end()) {
      if (own.end() == wilderness_) frontier_ = own.start() + size;
      withdraw(span{own.end()});
      // The new free span's links may lie where the next header was.
      span::write(own.start(), offset_from(own.start(), end), own.flags(), arena_.key);
      span::erase(own.end());
    }
    free_bytes_ += own.size();
    make_used(own.start(), size, end, own.flags());
    return true;
  }

  // Joins the free span before `own` to it, if that makes resize() possible. Returns the new start,
  // or null. It also declines if that span would do alone and take() has a place, since the
  // caller would hold more than a move needs.
  unsigned char* extend_down(span own, const span_request& wanted) noexcept {
    unsigned char* const first = free_start_before(own);
    const std::size_t gap = padding_in(first, wanted);
    const std::size_t before = offset_from(first, own.start());
    if (gap >= before || offset_from(first + gap, free_end_after(own)) < wanted.size)
      return nullptr;
    if (before - gap >= wanted.size && find(wanted) != nullptr) return nullptr;
    free_bytes_ += own.size();
    cut(span{first}, first + gap, offset_from(first + gap, own.end()), own.end(), 0);
    span::erase(own.start());
    return first + gap;
  }

  // Whether `own` could grow further if the heap had no spans of its own.
  bool is_hemmed_in_by_the_heap(span own) const noexcept {
    unsigned char* const next = free_end_after(own);
    return next != arena_.end() && span{next}.has(span::is_internal);
  }

  // In order of address, for as long as `visit` says true. False if it stopped early.
  template <class Visit>
  bool for_each_span(Visit visit) const noexcept {
    for (span each{arena_.start}; arena_.contains(each.start()); each = span{each.end()}) {
      if (!is_whole(each) || !visit(each)) return false;
    }
    return span{arena_.end()}.is_sealed(arena_.key);
  }

  // From the headers alone. Linear in the number of spans.
  void rebuild() noexcept {
    lists_.clear();
    wilderness_ = nullptr;
    wilderness_bytes_ = free_bytes_ = 0;
    untouched_.end = untouched_.begin;
    for (unsigned char* start = arena_.start; arena_.contains(start);) {
      unsigned char* end = start;
      while (span{end}.has(span::is_free) && is_whole(span{end})) end = span{end}.end();
      if (end != start) make_free(start, offset_from(start, end));
      free_bytes_ += offset_from(start, end);
      if (!arena_.contains(end)) return;
      if (!is_whole(span{end})) arena_.reject(misuse::overrun, end);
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
             (!each.has(span::is_free) ||
              (before == 0 && (each.start() == wilderness_ || lists_.is_linked(each))));
    });
    return are_right && free == free_bytes() && lists_.is_indexed();
  }

 private:
  // The heap's own words lie within this many bytes of a border between spans.
  static constexpr std::size_t margin = span::granule;

  [[noreturn, gnu::cold, gnu::noinline]] void reject(const void* pointer) const noexcept {
    if (!arena_.contains(pointer)) arena_.reject(misuse::foreign_pointer, pointer);
    if (address_of(pointer) % span::granule != 0) arena_.reject(misuse::interior_pointer, pointer);
    const span found{const_cast<void*>(pointer)};
    arena_.reject(!is_whole(found) || found.has(span::is_internal) ? misuse::not_live
                  : found.has(span::is_free)                       ? misuse::double_free
                                                                   : misuse::overrun,
                  pointer);
  }

  bool is_whole(span each) const noexcept {
    return each.is_sealed(arena_.key) && each.size() >= span::smallest &&
           each.size() <= offset_from(each.start(), arena_.end());
  }

  // These two give the bounds of a used span together with its free neighbours.
  unsigned char* free_start_before(span own) const noexcept {
    if (!own.has(span::follows_free)) return own.start();
    if (own.size_before() - 1 >= offset_from(arena_.start, own.start()) ||
        span{own.start() - own.size_before()}.end() != own.start()) {
      arena_.reject(misuse::damaged_free_block, own.start());
    }
    return own.start() - own.size_before();
  }
  static unsigned char* free_end_after(span own) noexcept {
    const span after{own.end()};
    return after.has(span::is_free) ? after.end() : own.end();
  }

  // From `start` to the first aligned place that leaves nothing before it, or a whole span.
  std::size_t padding_in(const unsigned char* start, const span_request& wanted) const noexcept {
    if (HARDCAP_DETAIL_LIKELY(wanted.alignment <= span::granule)) return 0;
    const std::size_t gap =
        padding_for(wanted.is_internal ? offset_from(arena_.start, start) : address_of(start),
                    wanted.alignment);
    return gap == span::granule ? gap + wanted.alignment : gap;
  }

  unsigned char* find(const span_request& wanted) const noexcept {
    if (unsigned char* gap = find_gap(wanted)) return gap;
    return wilderness_ != nullptr && holds(span{wilderness_}, wanted) ? wilderness_ : nullptr;
  }

  bool holds(span free, const span_request& wanted) const noexcept {
    return free.size() >= wanted.size &&
           free.size() - wanted.size >= padding_in(free.start(), wanted);
  }

  unsigned char* take_from(span free, const span_request& wanted) noexcept {
    std::size_t gap = padding_in(free.start(), wanted);
    if (wanted.is_internal) gap += (free.size() - wanted.size - gap) & (0 - wanted.alignment);
    cut(free, free.start() + gap, wanted.size, free.end(),
        wanted.is_internal ? unsigned{span::is_internal} : 0);
    return free.start() + gap;
  }

  void cut(span free, unsigned char* start, std::size_t size, unsigned char* end,
           unsigned flags) noexcept {
    if (free.start() == wilderness_) frontier_ = flags == span::is_internal ? start : start + size;
    withdraw(free);
    make_used(start, size, end, flags);
    if (start != free.start()) make_free(free.start(), offset_from(free.start(), start));
  }

  // Frees what is left up to `end`, if that can be a span.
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

  void make_free(unsigned char* start, std::size_t size) noexcept {
    span::write(start, size, span::is_free, arena_.key);
    span::write_size_before(start + size, size);
    span{start + size}.set(span::follows_free, true);
    if (offset_from(start, frontier_) > size) return lists_.add(start, size);
    wilderness_ = start;
    wilderness_bytes_ = size;
  }

  void withdraw(span free) noexcept {
    if (!free.is_sealed(arena_.key))
      arena_.reject(free.start() == wilderness_ ? misuse::overrun : misuse::damaged_free_block,
                    free.start());
    withdraw_sealed(free);
  }
  void withdraw_sealed(span free) noexcept {
    if (free.start() != wilderness_) return lists_.remove(free);
    if (free.size() != wilderness_bytes_) arena_.reject(misuse::overrun, free.start());
    wilderness_ = nullptr;
    wilderness_bytes_ = 0;
  }

  span_arena arena_;
  span_lists lists_;
  // The wilderness is the free span that contains or touches this address, if there is one.
  unsigned char* frontier_;
  unsigned char* wilderness_ = nullptr;
  std::size_t wilderness_bytes_ = 0;
  std::size_t free_bytes_ = arena_.bytes;
  untouched_range untouched_;
};

}  // namespace hardcap::detail
