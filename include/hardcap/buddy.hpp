// Heaps for blocks of any size.
#pragma once

#include <hardcap/core/hide_macros.hpp>

#include <hardcap/buddy/buddy_resource.hpp>
#include <hardcap/buddy/sizing.hpp>
#include <hardcap/core.hpp>

#include <hardcap/core/restore_macros.hpp>
