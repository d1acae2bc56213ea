#pragma once

#include <tuple>

#include <hardcap/guard/partition_router.hpp>

namespace hardcap {

/// A higher number is more critical. Further levels are `integrity_level{2}` and so on.
enum class integrity_level : unsigned { quality_managed = 0, safety_critical = 1 };

/// Sets this thread's level until the scope ends. It steers every partitioned_resource, and so
/// global `new` if that is one. A resource with fewer levels uses its most critical.
class integrity_scope {
 public:
  [[nodiscard]] explicit integrity_scope(integrity_level level) noexcept
      : level_{static_cast<unsigned>(level)} {}

 private:
  detail::current_level::scope level_;
};

namespace detail {

class partition_view final : public heap_resource<partition_router> {
 public:
  partition_view(const partition* partitions, std::size_t count, std::size_t level) noexcept
      : heap_resource{std::in_place, partitions, count, level} {}
};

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

  HARDCAP_DETAIL_AT_CALLER resource& view(integrity_level level) noexcept {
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

/// One resource for each integrity level, least critical first, so that exhausting one level never
/// denies another. A call without a level uses the thread's integrity_scope, or else the least
/// critical. A free finds its partition by address. `lock()` and `stats()` cover all partitions.
template <class... Parts>
class partitioned_resource final
    : public detail::heap_resource<detail::partitioned_heap<Parts...>> {
  static_assert(sizeof...(Parts) >= 2,
                "hardcap: list one resource for each of at least two levels");
  using base = detail::heap_resource<detail::partitioned_heap<Parts...>>;

 public:
  /// Owns the partitions.
  partitioned_resource() noexcept {}  // NOLINT(modernize-use-equals-default): keeps `{}` cheap.
  /// Refers to them, when `Parts` are references.
  explicit partitioned_resource(Parts&... parts) noexcept : base{std::in_place, parts...} {}

  using base::allocate;
  using base::try_allocate;

  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER void* allocate(
      integrity_level level, std::size_t bytes, std::size_t alignment = alignof(std::max_align_t)) {
    const integrity_scope scope{existing(level)};
    return allocate(bytes, alignment);
  }
  [[nodiscard]] HARDCAP_DETAIL_AT_CALLER void* try_allocate(
      integrity_level level, std::size_t bytes,
      std::size_t alignment = alignof(std::max_align_t)) noexcept {
    const integrity_scope scope{existing(level)};
    return try_allocate(bytes, alignment);
  }

  /// A resource that allocates at one level, with that level's lock and counters. Here as above, a
  /// level without a partition aborts.
  HARDCAP_DETAIL_AT_CALLER resource& view(integrity_level level) noexcept {
    return this->heap().view(level);
  }

  /// The partition itself, for what only its type offers, such as prefault().
  template <integrity_level Level>
  auto& partition() noexcept {
    return std::get<static_cast<std::size_t>(Level)>(this->heap().parts);
  }

  bool owns(const void* pointer) const noexcept { return this->observed().owns(pointer); }

 private:
  [[gnu::always_inline]] integrity_level existing(integrity_level level) noexcept {
    view(level);
    return level;
  }
};

template <class First, class... Rest>
partitioned_resource(First&, Rest&...) -> partitioned_resource<First&, Rest&...>;

}  // namespace hardcap
