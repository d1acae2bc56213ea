// The members of `resource` that are not inlined, and reach the heap through a virtual call.
#include <cstring>

#include <hardcap/heap/heap_resource.hpp>

namespace hardcap {

void resource::set_name(std::string_view name) noexcept {
  detail::resource_name kept{};
  std::size_t length = std::min(name.size(), kept.size() - 1);
  // Never cut in the middle of a UTF-8 sequence.
  const auto continues_a_letter = [](char byte) { return (byte & 0xC0) == 0x80; };
  while (length != 0 && length < name.size() && continues_a_letter(name[length])) --length;
  std::copy_n(name.data(), length, kept.data());
  detail::replace_controls(kept.data(), length);
  alive(HARDCAP_DETAIL_CALLER).do_set_name(kept);
}

void* detail::try_resize(resource& target, resize_request wanted) noexcept {
  void* block = finish_request(wanted, wanted.block != nullptr ? access::reallocate(target, wanted)
                                                               : access::attempt(target, wanted));
  if (block != nullptr && wanted.zero_tail)
    std::memset(static_cast<char*>(block) + wanted.kept, 0, wanted.bytes - wanted.kept);
  return block;
}

void* resource::try_allocate(std::size_t bytes, std::size_t alignment) noexcept {
  detail::request wanted{bytes, alignment, HARDCAP_DETAIL_CALLER};
  return detail::finish_request(wanted, detail::access::attempt(*this, wanted));
}

void* resource::try_allocate_zeroed(std::size_t bytes, std::size_t alignment) noexcept {
  return detail::try_resize(*this,
                            {{bytes, alignment, HARDCAP_DETAIL_CALLER}, nullptr, 0, true, true});
}

void* resource::try_reallocate(void* pointer, std::size_t old_bytes, std::size_t new_bytes,
                               std::size_t alignment, resize_options options) noexcept {
  return detail::try_resize(*this, {{new_bytes, alignment, HARDCAP_DETAIL_CALLER},
                                    pointer,
                                    old_bytes,
                                    options.may_move,
                                    options.zero_tail});
}

}  // namespace hardcap
