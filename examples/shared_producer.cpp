// Builds a list in a shared segment and publishes it. Usage: shared_producer NAME
#include <iostream>

#include "shared_messages.hpp"

int main(int argc, char** argv) try {
  // Either program may start first, so each creates the segment if it is not there yet.
  auto segment = hardcap::shared_segment::open_or_create(argc > 1 ? argv[1] : "messages", 1 << 20);
  hardcap::shared_buddy_resource heap{segment};
  auto* messages = new (heap.allocate(sizeof(message_list))) message_list{heap};
  for (const char* text : {"Made in one process,", "and freed in another."}) {
    messages->emplace_back(text, heap);
  }
  // The consumer finds the list as the segment's root. From here on it owns the list, and frees it.
  segment.set_root(messages);
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
