// The containers that heap_test.cpp and peer_program.cpp share.
#pragma once

#include <boost/container/list.hpp>
#include <boost/container/map.hpp>
#include <boost/container/string.hpp>
#include <boost/container/vector.hpp>

#include <hardcap/boost.hpp>

struct library {
  template <class T>
  using allocator = hardcap::shared_allocator<T>;
  using text = boost::container::basic_string<char, std::char_traits<char>, allocator<char>>;

  explicit library(const allocator<char>& source)
      : numbers{source}, title{source}, queue{source}, names{source} {}

  void add(int number) {
    numbers.push_back(number);
    title += "another volume; ";
    queue.push_front(number);
    names.emplace(number, text(static_cast<std::size_t>(number), 'n', title.get_allocator()));
  }

  // Whether add() was called for exactly 0 to count - 1.
  bool holds(int count) const {
    const auto size = static_cast<std::size_t>(count);
    bool right = numbers.size() == size && queue.size() == size && names.size() == size &&
                 title.size() == 16 * size;
    auto queued = queue.rbegin();
    for (int number = 0; right && number < count; ++number) {
      const auto at = static_cast<std::size_t>(number);
      right = numbers[at] == number && *queued++ == number && title[16 * at] == 'a' &&
              std::string(at, 'n') == names.at(number).c_str();
    }
    return right;
  }

  const void* made_at = this;
  boost::container::vector<int, allocator<int>> numbers;
  text title;
  boost::container::list<int, allocator<int>> queue;
  boost::container::map<int, text, std::less<>, allocator<std::pair<const int, text>>> names;
};
