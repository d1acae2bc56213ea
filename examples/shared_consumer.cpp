// Waits for the producer's list, prints it and frees it. Usage: shared_consumer NAME
#include <iostream>
#include <thread>

#include "shared_messages.hpp"

int main(int argc, char** argv) try {
  const char* name = argc > 1 ? argv[1] : "messages";
  auto segment = hardcap::shared_segment::open_or_create(name, 1 << 20);
  hardcap::shared_buddy_resource heap{segment};
  // Polls until the producer has published its list.
  for (int waited = 0; segment.root<message_list>() == nullptr && waited < 3000; ++waited) {
    std::this_thread::sleep_for(std::chrono::milliseconds{10});
  }
  hardcap::shared_segment::remove(name);

  auto* messages = segment.root<message_list>();
  if (messages == nullptr) throw std::runtime_error{"No producer came within 30 seconds."};
  for (const message& each : *messages) std::cout << each << "\n";
  std::destroy_at(messages);
  heap.deallocate(messages, sizeof(message_list));
  std::cout << heap.stats().blocks_in_use << " blocks left\n";
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 1;
}
