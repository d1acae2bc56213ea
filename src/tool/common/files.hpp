// Files, with errors that name them.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include <hardcap/base/config.hpp>

namespace hardcap::tool {

// Refuses a file of more than `most_mebibytes`, without reading more than that.
std::string read_file(const std::string& path, std::size_t most_mebibytes);

// The lines of a file that a person wrote, in UTF-8. The file may be UTF-8 or UTF-16, and end its
// lines in any way. Unusual spaces become plain ones, and invisible marks are dropped.
std::vector<std::string> read_lines(const std::string& path);

// So that a mistake in a path shows before a long run and not after it.
void require_writable(const std::string& path);

// False if either does not exist.
bool is_same_file(const std::string& path, const std::string& other);

// The old contents stay unless all of the new ones are written.
void write_file(const std::string& path, const std::string& contents);

// Closes what it holds.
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

// Zeroed memory that another process can map through its descriptor, but not resize.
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
  void close_file() noexcept { file_ = descriptor{}; }

 private:
  descriptor file_;
  std::size_t bytes_;
  void* start_ = nullptr;
};

}  // namespace hardcap::tool
