// Has callgrind count single calls.
#pragma once

#include <string>

#include <valgrind/callgrind.h>

template <class Call>
void counting(const std::string& label, Call call) {
  CALLGRIND_TOGGLE_COLLECT;
  call();
  CALLGRIND_TOGGLE_COLLECT;
  CALLGRIND_DUMP_STATS_AT(label.c_str());
}

void probe_general_heaps();
