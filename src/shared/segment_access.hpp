// Creating and opening segments.
#pragma once

#include <hardcap/shared/segment.hpp>

namespace hardcap::detail {

class creation_notice;

// Where a named segment lives: in POSIX shared memory or in a file.
struct segment_place {
  static segment_place in_memory(const std::string& name);
  static segment_place in_file(const std::string& path);

  std::string name;
  // Its file, as far as we know.
  std::string path;
  std::string label;
  int (*open)(const char* name, int flags, mode_t mode);
  int (*unlink)(const char* name);
};

struct segment_sizes {
  std::size_t bytes;
  std::size_t max_bytes;
};

enum class if_exists { fail, open };

struct segment_access {
  static shared_segment anonymous(segment_sizes sizes);
  static shared_segment create(const segment_place& place, segment_sizes sizes, mode_t mode,
                               if_exists choice);
  static shared_segment open(const segment_place& place);
  static bool remove(const segment_place& place);

  static segment_header& header(const shared_segment& segment) noexcept { return *segment.header_; }
  static void reserve(const shared_segment& segment, const char* action, std::size_t bytes);

  [[noreturn]] static void fail(const shared_segment& segment, const char* action,
                                std::error_code cause, const std::string& details = {});

 private:
  // False if the creator has given up and removed the file.
  static bool wait_for_creator(const shared_segment& segment, const creation_notice& notice);
  static shared_segment join(shared_segment segment);
  static void build(shared_segment& segment, segment_sizes sizes);
  static void map(shared_segment& segment, const char* action, std::size_t bytes);
  static void attach(const shared_segment& segment, const char* action);
};

}  // namespace hardcap::detail
