// Aids for finding memory bugs and for testing how a program copes without memory.
#pragma once

#include <hardcap/core/hide_macros.hpp>

#include <hardcap/debug/debug_resource.hpp>
#include <hardcap/debug/injection.hpp>
#include <hardcap/debug/selectable_resource.hpp>
#include <hardcap/debug/sweep.hpp>
#include <hardcap/guard.hpp>

#include <hardcap/core/restore_macros.hpp>
