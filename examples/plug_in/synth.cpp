// An audio plug-in whose callback never touches the host's heap. With STRAY, it has a fault to
// find.
#include "synth.h"

#include <cmath>
#include <list>

#include <hardcap/hardcap.hpp>

namespace {

struct voice {
  float step;
  float phase;
};

class synth {
 public:
  synth() { pool_.prefault(); }

  void process(int note, float* samples, std::size_t count) {
    hardcap::forbid_options rules;
    rules.forbid_frees = true;
    rules.inert_if_unwatched = true;
    const hardcap::forbid_allocation scope{rules};

    if (note != 0) {
      if (voices_.size() == most_voices) voices_.pop_front();
      voices_.push_back({std::exp2(static_cast<float>(note - 69) / 12) / 16, 0});
    }
    std::fill_n(samples, count, 0.0F);
    for (voice& each : voices_) {
      for (std::size_t at = 0; at < count; ++at) samples[at] += std::sin(each.phase += each.step);
    }
  }

 private:
  static constexpr std::size_t most_voices = 32;

  hardcap::bounded_block_resource<most_voices, hardcap::list_node_size<voice>> pool_;
#if defined(STRAY)
  std::list<voice> voices_;
#else
  std::pmr::list<voice> voices_{&pool_};
#endif
};

}  // namespace

extern "C" __attribute__((visibility("default"))) const synth_functions synth_entry{
    []() -> void* { return new synth; }, [](void* self) { delete static_cast<synth*>(self); },
    [](void* self, int note, float* samples, std::size_t count) {
      static_cast<synth*>(self)->process(note, samples, count);
    }};
