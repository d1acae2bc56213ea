// A host that has never heard of hardcap. Usage: plug_in_host PLUG_IN
#include <dlfcn.h>

#include <cstdio>
#include <thread>
#include <vector>

#include "synth.h"

int main(int argc, char** argv) {
  void* plug_in = argc == 2 ? dlopen(argv[1], RTLD_NOW | RTLD_LOCAL) : nullptr;
  const auto* synth = static_cast<const synth_functions*>(
      plug_in != nullptr ? dlsym(plug_in, "synth_entry") : nullptr);
  if (synth == nullptr) {
    std::fprintf(stderr, "%s\n", argc == 2 ? dlerror() : "Usage: plug_in_host PLUG_IN");
    return 2;
  }

  void* instance = synth->create();
  int audible_blocks = 0;
  std::thread{[&] {
    for (int block = 0; block < 100; ++block) {
      // What the host allocates between the calls is its own affair.
      std::vector<float> samples(256);
      synth->process(instance, 30 + block % 60, samples.data(), samples.size());
      if (samples.back() != 0) ++audible_blocks;
    }
  }}.join();
  synth->destroy(instance);
  dlclose(plug_in);
  std::printf("%d audible blocks\n", audible_blocks);
}
