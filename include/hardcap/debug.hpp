// Aids for finding memory bugs, and for testing how a program copes when allocation fails.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/debug/debug_resource.hpp>
#include <hardcap/debug/injection.hpp>
#include <hardcap/debug/selectable_resource.hpp>
#include <hardcap/debug/sweep.hpp>
#include <hardcap/guard.hpp>

#include <hardcap/base/restore_macros.hpp>
