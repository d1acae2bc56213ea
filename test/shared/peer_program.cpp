// Opens a segment at another address than its maker, checks the containers, and extends them.
#include "shared/library.hpp"

int main(int /*argc*/, char** argv) try {
  // Of two mappings, at least one is elsewhere.
  const auto first = hardcap::shared_segment::open_file(argv[1]);
  const auto second = hardcap::shared_segment::open_file(argv[1]);
  auto* books = first.root<library>();
  if (books->made_at == books) books = second.root<library>();
  if (!books->holds(50)) return 1;
  for (int number = 50; number < 200; ++number) books->add(number);
} catch (const std::exception&) {
  return 2;
}
