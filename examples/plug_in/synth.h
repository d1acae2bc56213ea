/* The interface between a host and its plug-ins. It stands for CLAP, LV2 or VST. */
#pragma once

/* NOLINTBEGIN(modernize-*): this is C. */
#include <stddef.h>

typedef struct synth_functions {
  void* (*create)(void);
  void (*destroy)(void* synth);
  /* On the audio thread. `note` is 0 if none begins in this block. */
  void (*process)(void* synth, int note, float* samples, size_t count);
} synth_functions;
/* NOLINTEND(modernize-*) */
