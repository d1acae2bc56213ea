// libdw maps the files that it reads. If one is overwritten in place, as by `cp`, the mapping shows
// the new contents, and a read past their end raises SIGBUS.
#pragma once

#include <libelf.h>
#include <sys/stat.h>

#include "tool/common/files.hpp"

namespace hardcap::tool {

class mapped_file {
 public:
  // From now on, a read past the end of any mapped file gives zeros.
  explicit mapped_file(descriptor file);

  int get() const noexcept { return file_.get(); }

  // Puts a copy in the place of the mapping, unless the file is very large.
  void copy_into_memory(Elf* mapped);
  // False once there is a copy.
  bool has_changed() const;

 private:
  descriptor file_;
  struct stat at_first_{};
  bool is_copied_ = false;
};

}  // namespace hardcap::tool
