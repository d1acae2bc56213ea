// The audio thread may not allocate or free, while the rest of the program may.
#include <iostream>
#include <thread>
#include <vector>

#include <hardcap/global_new.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::system_resource);

namespace {

std::uint64_t process(std::vector<float>& samples) {
  hardcap::forbid_options rules;
  rules.forbid_frees = true;
  const hardcap::forbid_allocation scope{rules};
  for (float& sample : samples) sample *= 0.5F;
  return scope.count();
}

}  // namespace

int main() {
  std::vector<float> samples(256, 1.0F);
  std::uint64_t allocations = 0;
  std::thread audio{[&] {
    for (int block = 0; block < 1000; ++block) allocations += process(samples);
  }};
  const std::vector<std::string> labels(100, "the user interface allocates as it likes");
  audio.join();
  std::cout << allocations << " allocations in the callback\n";
}
