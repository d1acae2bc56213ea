// Every resource that lives in one process: pools, the buddy and general heaps, linear arenas, the
// guards and the debugging aids. It needs only the standard library.
#pragma once

#include <hardcap/block.hpp>
#include <hardcap/buddy.hpp>
#include <hardcap/core.hpp>
#include <hardcap/debug.hpp>
#include <hardcap/general.hpp>
#include <hardcap/guard.hpp>
#include <hardcap/linear.hpp>
