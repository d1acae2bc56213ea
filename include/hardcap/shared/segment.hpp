// shared_segment: a region of memory that several processes map, and the errors of opening one.
#pragma once

#include <sys/types.h>

#include <string>
#include <system_error>

#include <hardcap/shared/format.hpp>

namespace hardcap {

class shared_segment;

namespace detail {

struct segment_location;
// What create_at() does if the name is taken.
enum class if_exists { fail, open };

// Throws a std::system_error that reads "cannot <action> <segment> (<details>): <cause>". Aborts
// with that message where exceptions are off.
[[noreturn]] void fail_on(const shared_segment& segment, const char* action, std::error_code cause,
                          const std::string& details = {});

}  // namespace detail

/// Why a segment's contents could not be used. Compare it with the `code()` of the
/// `std::system_error` that was thrown. Errors from the operating system carry the value of `errno`
/// instead.
enum class segment_error {
  /// The file has no bytes. If its creator has died, remove it and create it again.
  empty = 1,
  /// The creator has not finished the header. If it has died, remove the segment and create it
  /// again.
  half_built,
  /// The file is not a hardcap segment, or comes from a machine of the other byte order.
  foreign,
  /// The file is shorter than its header says.
  truncated,
  /// The segment or its pool has a format that only a later release of hardcap can read.
  newer_format,
  /// The segment was made by a program with a `size_t` of another width.
  other_word_size,
  /// The segment's header or its heap's bookkeeping holds impossible values.
  damaged,
  /// The segment holds another kind of heap, or a pool of another block size or count.
  other_heap
};

/// Converts `error` to a `std::error_code`. The standard library calls it when the two are
/// compared.
///
/// Failure: none. Cost: constant. Threads: any.
std::error_code make_error_code(segment_error error) noexcept;

/// Owns this process's mapping of a segment, which is memory that several processes share (Linux
/// only). A segment is anonymous, named in POSIX shared memory, or a file. Allocate from it with a
/// `shared_block_resource`, a `shared_buddy_resource` or a `shared_linear_resource`.
///
/// Every size includes a header of 4,096 bytes, and must be at least 4,352 and below 16 TiB (2 GiB
/// on a 32-bit target). The space is reserved at once, so a full file system is an error then, and
/// not a SIGBUS later. Each process may map the segment at a different address, so store offsets in
/// it and not pointers. The destructor unmaps the segment, but does not remove its name. The object
/// can be moved, but not copied.
///
/// Failure: throws `std::system_error`, which names the segment and the cause, or aborts where
/// exceptions are off.
/// Cost: creating and growing are linear in the bytes reserved. Opening is a few system calls.
/// Threads: any, in any process, from at most 47 PID namespaces at once. No call may overlap a move
/// or the destruction of the object.
///
/// @code
/// auto segment = hardcap::shared_segment::anonymous(1 << 16, 1 << 20);
/// hardcap::shared_buddy_resource heap{segment};
/// segment.grow(1 << 20);
/// void* block = heap.allocate(100'000);
/// @endcode
class shared_segment {
 public:
  /// Creates a segment without a name, which this process shares with the children that it forks
  /// afterwards. `bytes` includes the header of 4,096. `max_bytes` is the limit for `grow()`, and
  /// zero means no growth.
  ///
  /// Failure: throws `std::system_error` if `bytes` is below 4,352 or above a non-zero `max_bytes`,
  /// or if the memory cannot be reserved or mapped.
  /// Cost: linear in `bytes`.
  /// Threads: any.
  static shared_segment anonymous(std::size_t bytes, std::size_t max_bytes = 0);

  /// Creates the segment `name` in POSIX shared memory. The name's leading slash is optional.
  /// `bytes` includes the header of 4,096. `max_bytes` is the limit for `grow()`, and zero means no
  /// growth. The permissions are exactly `mode`, whatever the umask is.
  ///
  /// Failure: throws `std::system_error` if it exists already, if `bytes` is below 4,352 or above a
  /// non-zero `max_bytes`, or if the system refuses. If it throws, it removes any file that it
  /// made.
  /// Cost: linear in `bytes`.
  /// Threads: any, in any process.
  static shared_segment create(const std::string& name, std::size_t bytes,
                               std::size_t max_bytes = 0, mode_t mode = 0600);

  /// Opens the existing segment `name` in POSIX shared memory. The name's leading slash is
  /// optional. If the creator has not finished, it waits for at most a second.
  ///
  /// Failure: throws `std::system_error` and changes nothing. The code is a `segment_error` if the
  /// contents cannot be used, and otherwise a value of `errno`, such as `ENOENT`.
  /// Cost: a few system calls, whatever the size.
  /// Threads: any, in any process.
  static shared_segment open(const std::string& name);

  /// Opens the segment `name` in POSIX shared memory, or creates it if there is none. The name's
  /// leading slash is optional. Use it when any of several processes may come first: one creates
  /// the segment, and the others wait for as long as that one is alive and has not finished.
  ///
  /// The other arguments apply only to a new segment. `bytes` includes the header of 4,096.
  /// `max_bytes` is the limit for `grow()`, and zero means no growth. The permissions are exactly
  /// `mode`, whatever the umask is.
  ///
  /// Failure: throws `std::system_error`, for the reasons of `open()` if the segment exists, and of
  /// `create()` if not.
  /// Cost: linear in `bytes` if it creates the segment, and otherwise a few system calls.
  /// Threads: any, in any process.
  static shared_segment open_or_create(const std::string& name, std::size_t bytes,
                                       std::size_t max_bytes = 0, mode_t mode = 0600);

  /// Removes the segment `name` from POSIX shared memory. Returns false if there was none.
  /// Processes that have the segment mapped can go on using it.
  ///
  /// Failure: throws `std::system_error` for any other error, such as a lack of permission.
  /// Cost: one system call.
  /// Threads: any, in any process.
  static bool remove(const std::string& name);

  /// Creates a segment in a new file at `path`. The file is never synchronised to disk, so it is
  /// not safe against power loss. `bytes` includes the header of 4,096. `max_bytes` is the limit
  /// for `grow()`, and zero means no growth. The permissions are exactly `mode`, whatever the umask
  /// is.
  ///
  /// Failure: throws `std::system_error` if it exists already, if `bytes` is below 4,352 or above a
  /// non-zero `max_bytes`, or if the system refuses. If it throws, it removes any file that it
  /// made.
  /// Cost: linear in `bytes`.
  /// Threads: any, in any process.
  static shared_segment create_file(const std::string& path, std::size_t bytes,
                                    std::size_t max_bytes = 0, mode_t mode = 0600);

  /// Opens the segment in the existing file at `path`. If the creator has not finished, it waits
  /// for at most a second.
  ///
  /// Failure: throws `std::system_error` and changes nothing. The code is a `segment_error` if the
  /// contents cannot be used, and otherwise a value of `errno`, such as `ENOENT`.
  /// Cost: a few system calls, whatever the size.
  /// Threads: any, in any process.
  static shared_segment open_file(const std::string& path);

  /// Opens the segment in the file at `path`, or creates that file if there is none. Use it when
  /// any of several processes may come first: one creates the segment, and the others wait for as
  /// long as that one is alive and has not finished.
  ///
  /// The other arguments apply only to a new segment. `bytes` includes the header of 4,096.
  /// `max_bytes` is the limit for `grow()`, and zero means no growth. The permissions are exactly
  /// `mode`, whatever the umask is.
  ///
  /// Failure: throws `std::system_error`, for the reasons of `open_file()` if the segment exists,
  /// and of `create_file()` if not.
  /// Cost: linear in `bytes` if it creates the segment, and otherwise a few system calls.
  /// Threads: any, in any process.
  static shared_segment open_or_create_file(const std::string& path, std::size_t bytes,
                                            std::size_t max_bytes = 0, mode_t mode = 0600);

  /// Removes the file at `path`, without checking that it is a segment. Returns false if there was
  /// none. Processes that have the segment mapped can go on using it.
  ///
  /// Failure: throws `std::system_error` for any other error, such as a lack of permission.
  /// Cost: one system call.
  /// Threads: any, in any process.
  static bool remove_file(const std::string& path);

  /// Takes over the mapping of `other`. The mapping keeps its address, so resources and pointers
  /// stay valid. Afterwards `other` can only be destroyed or assigned to.
  ///
  /// Failure: none. Cost: constant. Threads: no other call on `other` may be in flight.
  shared_segment(shared_segment&& other) noexcept;

  /// Unmaps this object's segment, and takes over the mapping of `other`, which keeps its address.
  /// Afterwards `other` can only be destroyed or assigned to.
  ///
  /// Failure: none.
  /// Cost: that of unmapping the old segment.
  /// Threads: no other call on either object may be in flight.
  shared_segment& operator=(shared_segment&& other) noexcept;

  ~shared_segment();

  /// Returns the address of the segment's first byte in this process. The header is there, so use
  /// it only to convert between pointers and offsets.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  void* base() const noexcept { return header_; }

  /// Returns the segment's current size in bytes, header included. Another process may raise it at
  /// any time.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t size() const noexcept { return header_->current_size(); }

  /// Returns the size in bytes that `grow()` may reach, which was fixed when the segment was
  /// created.
  ///
  /// Failure: none. Cost: constant. Threads: any.
  std::size_t max_size() const noexcept { return mapped_bytes_; }

  /// Enlarges the segment to `bytes` for every process, and does nothing if it is that large
  /// already. No block moves. A buddy heap or a linear arena gains the new space, but a pool does
  /// not.
  ///
  /// Failure: throws `std::system_error` if `bytes` exceeds `max_size()` or cannot be reserved. The
  /// segment then keeps its size.
  /// Cost: linear in `bytes`. The next call to a buddy heap in the segment is linear in `bytes`
  /// too.
  /// Threads: any, in any process.
  void grow(std::size_t bytes);

  /// Publishes `object` as the segment's root: the one object that other processes can find, with
  /// `root()`. Null clears the root. The store has release ordering, so whoever finds the object
  /// also sees all that was written before this call.
  ///
  /// Failure: aborts if the pointer is neither null nor in the segment, after its header.
  /// Cost: constant.
  /// Threads: any, in any process.
  void set_root(const void* object) noexcept;

  /// Publishes `handle.get()` as the segment's root, with release ordering, for other processes to
  /// find with `root()`. `Handle` is a smart pointer, such as a `segment_offset_ptr`.
  ///
  /// Failure: aborts if the pointer is neither null nor in the segment, after its header.
  /// Cost: constant.
  /// Threads: any, in any process.
  template <class Handle, class = typename Handle::element_type>
  void set_root(const Handle& handle) noexcept {
    set_root(handle.get());
  }

  /// Returns the object that `set_root()` last published in any process, or null if there is none.
  /// The load has acquire ordering. Nothing checks that the object is a `T`.
  ///
  /// Failure: aborts if the stored offset has been overwritten with one beyond the segment.
  /// Cost: constant.
  /// Threads: any, in any process.
  template <class T>
  T* root() const noexcept {
    return static_cast<T*>(root_address());
  }

 private:
  friend void detail::fail_on(const shared_segment&, const char*, std::error_code,
                              const std::string&);

  explicit shared_segment(std::string label) noexcept : label_{std::move(label)} {}
  static shared_segment create_at(const detail::segment_location& location, std::size_t bytes,
                                  std::size_t max_bytes, mode_t mode, detail::if_exists choice);
  static shared_segment open_at(const detail::segment_location& location);
  static bool remove_at(const detail::segment_location& location);

  // Sizes and maps the new, empty file that `descriptor_` refers to, and writes its header.
  void build_new(std::size_t bytes, std::size_t max_bytes);
  // Checks the header of the existing file that `descriptor_` refers to, and maps it.
  void map_existing();
  // Registers this mapping as a user of the segment's mutex. Here and below, `action` is the verb
  // for an error message.
  void attach(const char* action);
  // Makes the file at least `bytes` long, and has the file system set that space aside.
  void reserve(const char* action, std::size_t bytes) const;
  void map(const char* action, std::size_t bytes);
  void* root_address() const noexcept;
  void swap(shared_segment& other) noexcept;

  // The words for this segment in an error message.
  std::string label_;
  int descriptor_ = -1;
  detail::segment_header* header_ = nullptr;
  // The segment's maximum size, all of which is mapped from the start.
  std::size_t mapped_bytes_ = 0;
};

}  // namespace hardcap

// Lets a segment_error convert to, and compare with, a std::error_code.
template <>
struct std::is_error_code_enum<hardcap::segment_error> : std::true_type {};
