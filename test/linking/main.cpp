// Locks the heap, and then lets the module that its first argument names allocate. The second is a
// plug-in that allocates, and the third one with the heap, if the program has none. With
// "handler", the program allocates after the plug-in has installed a failure handler.
#include <dlfcn.h>
#include <malloc.h>

#include <cstring>
#include <string>

#include "support/actions.hpp"

extern "C" __attribute__((weak)) void entry_lock();

namespace {

using entry = void (*)();

entry open_entry([[maybe_unused]] const char* path, [[maybe_unused]] const char* name) {
#if defined(WITHOUT_PLUG_INS)
  return nullptr;
#else
  void* plug_in = dlopen(path, RTLD_LAZY);
  support::require(plug_in != nullptr);
  return reinterpret_cast<entry>(dlsym(plug_in, name));
#endif
}

}  // namespace

int main(int argc, char** argv) {
  support::require(argc >= 3 && mallopt(M_TRIM_THRESHOLD, -1) == 1);
  malloc_trim(0);
  static_cast<void>(mallinfo2());
  const std::string_view stray = argv[1];
  const entry plug_in = open_entry(argv[2], "entry");
  if (stray == "handler") open_entry(argv[2], "entry_install_handler")();
  (argc > 3 ? open_entry(argv[3], "entry_lock") : &entry_lock)();
  if (stray == "program" || stray == "handler") delete support::kept(new int);
  // With a shared runtime, this member function is the runtime's.
  if (stray == "runtime") support::kept(std::string{}.append(5'000'000, 'x').data());
  if (stray == "plug-in") plug_in();
  if (stray == "libc") std::free(support::kept(strdup(argv[0])));
}
