#pragma once

#include <dlfcn.h>

#include <string>

#include "support/actions.hpp"

class plug_in {
 public:
  explicit plug_in(std::string path, int flags = RTLD_NOW)
      : path_{std::move(path)}, handle_{dlopen(path_.c_str(), flags)} {
    if (handle_ == nullptr) std::fputs(dlerror(), stderr);
    support::require(handle_ != nullptr);
  }

  template <class Signature = void()>
  Signature* entry(const std::string& name) const {
    void* found = dlsym(handle_, ("entry" + name).c_str());
    support::require(found != nullptr);
    return reinterpret_cast<Signature*>(found);
  }

  // The plug-in must really go.
  void unload() const {
    dlclose(handle_);
    support::require(dlopen(path_.c_str(), RTLD_NOW | RTLD_NOLOAD) == nullptr);
  }

 private:
  std::string path_;
  void* handle_;
};
