// A resource for each level of criticality, behind one interface.
#pragma once

#include <tuple>

#include <hardcap/guard/partition_router.hpp>

namespace hardcap {

/// How critical some code is, which chooses its partition in a `partitioned_resource`. A higher
/// number is more critical. Further levels are `integrity_level{2}` and so on.
enum class integrity_level : unsigned {
  /// The least critical level: the first partition, and the default.
  quality_managed = 0,
  /// The second partition.
  safety_critical = 1
};

/// Sets this thread's `integrity_level` until the scope ends. It chooses the partition in every
/// `partitioned_resource`, and so steers `new` if the global heap is one. A resource with fewer
/// levels uses its most critical.
///
/// Failure: none. Cost: constant.
/// Threads: it holds for the thread that constructs it, and must end on that thread.
///
/// @code
/// hardcap::bounded_block_resource<8, 64> ordinary, reserved;
/// hardcap::partitioned_resource both{ordinary, reserved};
/// const hardcap::integrity_scope scope{hardcap::integrity_level::safety_critical};
/// assert(reserved.owns(both.allocate(16)));
/// @endcode
class integrity_scope {
 public:
  /// Makes `level` this thread's level.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  [[nodiscard]] explicit integrity_scope(integrity_level level) noexcept
      : level_{static_cast<unsigned>(level)} {}

 private:
  detail::current_level::scope level_;
};

namespace detail {

// What partitioned_resource::view() returns: the router for one level, as a resource.
class partition_view final : public heap_resource<partition_router> {
 public:
  partition_view(const partition* partitions, std::size_t count, std::size_t level) noexcept
      : heap_resource{std::in_place, partitions, count, level} {}
};

// A base class of its own, so that the partitions are constructed before the router.
template <class... Parts>
struct partition_storage {
  // NOLINTNEXTLINE(modernize-use-equals-default): `= default` would let `{}` zero the arenas.
  partition_storage() noexcept {}
  explicit partition_storage(Parts&... given) noexcept : parts{given...} {}

  std::tuple<Parts...> parts;
  std::array<partition, sizeof...(Parts)> table = std::apply(
      [](auto&... each) { return std::array<partition, sizeof...(Parts)>{partition::of(each)...}; },
      parts);
};

template <class... Parts>
class partitioned_heap : public partition_storage<Parts...>, public partition_router {
 public:
  static constexpr bool knows_sizes = (detail::knows_sizes<Parts> && ...);
  static constexpr std::size_t count = sizeof...(Parts);

  partitioned_heap() noexcept : partition_router{this->table.data(), count, all_levels} {}
  explicit partitioned_heap(Parts&... given) noexcept
      : partition_storage<Parts...>{given...},
        partition_router{this->table.data(), count, all_levels} {}

  HARDCAP_DETAIL_INLINE_FOR_REPORTS resource& view(integrity_level level) noexcept {
    const auto index = static_cast<std::size_t>(level);
    if (index >= count)
      abort_with(wording("E92 %", "there is no partition for level %"), nullptr, index);
    return views_[index];
  }

 private:
  template <std::size_t... Levels>
  std::array<partition_view, count> make_views(std::index_sequence<Levels...> /*levels*/) noexcept {
    return {partition_view{this->table.data(), count, Levels}...};
  }

  std::array<partition_view, count> views_ = make_views(std::make_index_sequence<count>{});
};

}  // namespace detail

/// One resource for each `integrity_level`, least critical first, so that exhausting one level
/// never denies another. Each of `Parts` is a resource type, which this then owns, or a reference
/// to one. A call without a level uses the thread's `integrity_scope`, or else the least critical
/// level. A free finds its partition by address, so each part must have `owns()`. `lock()` and
/// `stats()` apply to all partitions.
///
/// Failure: as the chosen partition. Freeing a pointer that no partition owns aborts.
/// Cost: that of the partition, plus a virtual call; a free asks each partition in turn.
/// Threads: any, if all partitions are thread-safe.
///
/// @code
/// using pool_type = hardcap::bounded_block_resource<8, 64>;
/// hardcap::partitioned_resource<pool_type, pool_type> both;
/// both.view(hardcap::integrity_level::quality_managed).lock();
/// assert(both.try_allocate(hardcap::integrity_level::safety_critical, 16) != nullptr);
/// @endcode
template <class... Parts>
class partitioned_resource final
    : public detail::heap_resource<detail::partitioned_heap<Parts...>> {
  static_assert(sizeof...(Parts) >= 2,
                "hardcap: list one resource for each of at least two levels");
  using base = detail::heap_resource<detail::partitioned_heap<Parts...>>;

 public:
  /// Constructs the partitions, when `Parts` are resource types.
  ///
  /// Failure: none. Cost: that of the partitions' constructors. Threads: any.
  partitioned_resource() noexcept {}  // NOLINT(modernize-use-equals-default): keeps `{}` cheap.

  /// Refers to existing resources, which must outlive it, when `Parts` are references. The template
  /// arguments can be left out.
  ///
  /// Failure: none. Cost: linear in the number of partitions. Threads: any.
  explicit partitioned_resource(Parts&... parts) noexcept : base{std::in_place, parts...} {}

  using base::allocate;
  using base::try_allocate;

  /// Allocates from the partition of `level`, whatever the thread's own level.
  ///
  /// Failure: as that partition's `allocate`. A level without a partition aborts.
  /// Cost: that of the partition. Threads: as that partition allows.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS void* allocate(
      integrity_level level, std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) {
    const integrity_scope scope{existing(level)};
    return allocate(bytes, alignment);
  }

  /// Allocates from the partition of `level`, whatever the thread's own level, without throwing.
  ///
  /// Failure: returns null if that partition refuses. A level without a partition aborts.
  /// Cost: that of the partition. Threads: as that partition allows.
  [[nodiscard]] HARDCAP_DETAIL_INLINE_FOR_REPORTS void* try_allocate(
      integrity_level level, std::size_t bytes,
      std::size_t alignment = alignof(std::max_align_t)) noexcept {
    const integrity_scope scope{existing(level)};
    return try_allocate(bytes, alignment);
  }

  /// A resource that allocates at one level, with that level's lock and counters. It can free a
  /// block of any level.
  ///
  /// Failure: a level without a partition aborts. Cost: constant. Threads: any.
  HARDCAP_DETAIL_INLINE_FOR_REPORTS resource& view(integrity_level level) noexcept {
    return this->heap().view(level);
  }

  /// The partition of `Level` itself, for what only its own type offers, such as `prefault()`.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  template <integrity_level Level>
  auto& partition() noexcept {
    return std::get<static_cast<std::size_t>(Level)>(this->heap().parts);
  }

  /// Whether `pointer` lies in the arena of any partition, allocated or not.
  ///
  /// Failure: none. Cost: linear in the number of partitions. Threads: any.
  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

 private:
  // Returns `level`, or aborts if it has no partition.
  [[gnu::always_inline]] integrity_level existing(integrity_level level) noexcept {
    view(level);
    return level;
  }
};

template <class First, class... Rest>
partitioned_resource(First&, Rest&...) -> partitioned_resource<First&, Rest&...>;

}  // namespace hardcap
