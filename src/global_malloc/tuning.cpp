#include <cstdlib>

#if defined(__GLIBC__)

#include <cerrno>

#include <hardcap/core/interruptions.hpp>
#include <hardcap/global_malloc/tuning.hpp>

namespace hardcap::detail {

void print_heap_statistics(const resource& heap) noexcept {
  print_line(text{} << "hardcap: " << describe(heap.stats()).view());
}

int write_heap_xml(const resource& heap, int options, std::FILE* stream) noexcept {
  const statistics stats = heap.stats();
  text xml;
  xml << R"(<malloc version="hardcap-1" capacity=")" << stats.capacity_bytes << R"(" in_use=")"
      << stats.bytes_in_use << R"(" peak=")" << stats.peak_bytes_used << "\"/>\n";
  const cancellation_deferred uninterrupted;
  if (options != 0) errno = EINVAL;
  return options == 0 && std::fputs(xml.c_str(), stream) >= 0 ? 0 : -1;
}

}  // namespace hardcap::detail

#endif
