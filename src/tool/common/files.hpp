// Reading and writing files, and owners for descriptors and shared memory. A failure throws an
// `error` whose message names the file.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include <hardcap/base/config.hpp>

namespace hardcap::tool {

// Returns the contents of a file. Throws if it has more than `most_mebibytes`, and stops reading at
// that limit, so an endless file such as /dev/zero does no harm.
std::string read_file(const std::string& path, std::size_t most_mebibytes);

// Returns the lines of a hand-written text file, as UTF-8. Any editor may have saved it, so it may
// be UTF-8 or UTF-16, with LF, CRLF or CR. No-break and ideographic spaces become plain spaces, and
// invisible characters such as a byte-order mark are dropped.
std::vector<std::string> read_lines(const std::string& path);

// Throws if write_file() could not write to `path`. Call it first, so that a mistake in a path
// shows before a long run and not after it.
void require_writable(const std::string& path);

// Whether both paths lead to one file. Returns false if either does not exist.
bool is_same_file(const std::string& path, const std::string& other);

// Replaces a file atomically, so that a failure leaves its old contents. A device or a pipe is
// written in place.
void write_file(const std::string& path, const std::string& contents);

// Owns a file descriptor, and closes it. A negative number means that it has none.
class descriptor {
 public:
  explicit descriptor(int number = -1) noexcept : number_{number} {}
  descriptor(descriptor&& other) noexcept : number_{std::exchange(other.number_, -1)} {}
  descriptor& operator=(descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~descriptor();

  int get() const noexcept { return number_; }

 private:
  int number_;
};

// Zeroed memory that another process can map through the descriptor file(). Its size is sealed, so
// that the other process cannot truncate it and make our accesses fault.
class shared_memory : detail::immovable {
 public:
  explicit shared_memory(std::size_t bytes);
  ~shared_memory();

  template <class T>
  T* as() const noexcept {
    return static_cast<T*>(start_);
  }
  std::size_t size() const noexcept { return bytes_; }
  int file() const noexcept { return file_.get(); }
  // Closes the descriptor. The memory stays mapped.
  void close_file() noexcept { file_ = descriptor{}; }

 private:
  descriptor file_;
  std::size_t bytes_;
  void* start_ = nullptr;
};

}  // namespace hardcap::tool
