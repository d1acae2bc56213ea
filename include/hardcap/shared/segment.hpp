#pragma once

#include <sys/types.h>

#include <string>
#include <system_error>

#include <hardcap/shared/format.hpp>

namespace hardcap {

class shared_segment;

namespace detail {

struct segment_place;
enum class if_exists { fail, open };

[[noreturn]] void fail_on(const shared_segment& segment, const char* action, std::error_code cause,
                          const std::string& details = {});

}  // namespace detail

/// Why a segment's contents were refused. Other errors carry errno's value.
enum class segment_error {
  empty = 1,
  half_built,
  foreign,
  truncated,
  newer_format,
  other_word_size,
  damaged,
  other_heap
};

std::error_code make_error_code(segment_error error) noexcept;

/// Owns one process's mapping of a segment. Failures throw std::system_error, naming the segment
/// and the cause. open() waits at most a second for a creator, and open_or_create() for as long as
/// the creator lives. Opening changes nothing if it fails.
///
/// `bytes` includes a header of 4,096 and is reserved at once. `max_bytes` is how far grow() may
/// go; zero means not at all. `mode` holds whatever the umask is.
class shared_segment {
 public:
  /// Shared with the children that this process forks.
  static shared_segment anonymous(std::size_t bytes, std::size_t max_bytes = 0);

  /// POSIX shared memory. The name's leading slash is optional. create() fails if it exists.
  static shared_segment create(const std::string& name, std::size_t bytes,
                               std::size_t max_bytes = 0, mode_t mode = 0600);
  static shared_segment open(const std::string& name);
  static shared_segment open_or_create(const std::string& name, std::size_t bytes,
                                       std::size_t max_bytes = 0, mode_t mode = 0600);
  /// False if there was none. Mappings stay valid.
  static bool remove(const std::string& name);

  /// The same on a file.
  static shared_segment create_file(const std::string& path, std::size_t bytes,
                                    std::size_t max_bytes = 0, mode_t mode = 0600);
  static shared_segment open_file(const std::string& path);
  static shared_segment open_or_create_file(const std::string& path, std::size_t bytes,
                                            std::size_t max_bytes = 0, mode_t mode = 0600);
  static bool remove_file(const std::string& path);

  /// The mapping stays where it is. The source can then only be destroyed or assigned to.
  shared_segment(shared_segment&& other) noexcept;
  shared_segment& operator=(shared_segment&& other) noexcept;
  ~shared_segment();

  /// Where the segment begins in this process. The header comes first.
  void* base() const noexcept { return header_; }
  std::size_t size() const noexcept { return header_->current_size(); }
  std::size_t max_size() const noexcept { return mapped_bytes_; }

  /// Enlarges the segment to `bytes` for every process, and moves nothing. Never shrinks it.
  void grow(std::size_t bytes);

  /// Publishes one object of the segment, or null, with release. Aborts for any other pointer.
  void set_root(const void* object) noexcept;
  template <class Handle, class = typename Handle::element_type>
  void set_root(const Handle& handle) noexcept {
    set_root(handle.get());
  }

  /// The object published last, with acquire, or null.
  template <class T>
  T* root() const noexcept {
    return static_cast<T*>(root_address());
  }

 private:
  friend void detail::fail_on(const shared_segment&, const char*, std::error_code,
                              const std::string&);

  explicit shared_segment(std::string label) noexcept : label_{std::move(label)} {}
  static shared_segment create_at(const detail::segment_place& place, std::size_t bytes,
                                  std::size_t max_bytes, mode_t mode, detail::if_exists choice);
  static shared_segment open_at(const detail::segment_place& place);
  static bool remove_at(const detail::segment_place& place);
  void build(std::size_t bytes, std::size_t max_bytes);
  void join();
  void attach(const char* action);
  void reserve(const char* action, std::size_t bytes) const;
  void map(const char* action, std::size_t bytes);
  void* root_address() const noexcept;
  void swap(shared_segment& other) noexcept;

  // How messages name the segment.
  std::string label_;
  int descriptor_ = -1;
  detail::segment_header* header_ = nullptr;
  std::size_t mapped_bytes_ = 0;
};

}  // namespace hardcap

template <>
struct std::is_error_code_enum<hardcap::segment_error> : std::true_type {};
