// The file behind a segment.
#pragma once

#include <sys/types.h>

#include <array>
#include <string>

#include <hardcap/base/config.hpp>

namespace hardcap::detail {

// While this lives, no new descriptor is 0, 1 or 2. A program may have closed those, and what it
// then writes to standard error would land in the segment.
class standard_streams_held : immovable {
 public:
  standard_streams_held() noexcept;
  ~standard_streams_held();

  // For the case that another thread has closed one meanwhile. Passes -1 through.
  static int kept_clear(int descriptor) noexcept;

 private:
  std::array<int, 3> placeholders_{-1, -1, -1};
};

// A creator cannot lock its file before that exists. From just before until just after, it holds
// this lock on the directory instead, at a byte that follows from the name.
class creation_notice : immovable {
 public:
  explicit creation_notice(const std::string& path) noexcept;
  ~creation_notice();

  void post() const noexcept;
  void withdraw() const noexcept;
  bool is_posted_by_another() const noexcept;

 private:
  int directory_ = -1;
  off_t byte_ = 0;
};

// Makes the file at least `bytes` long, with the space reserved. Writes to no byte that the file
// has, even if others lengthen it at the same time. Returns errno's value.
int lengthen(int descriptor, std::size_t bytes) noexcept;

}  // namespace hardcap::detail
