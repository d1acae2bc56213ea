// Heaps for blocks of any size.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/buddy/buddy_resource.hpp>
#include <hardcap/buddy/sizing.hpp>
#include <hardcap/core.hpp>

#include <hardcap/base/restore_macros.hpp>
