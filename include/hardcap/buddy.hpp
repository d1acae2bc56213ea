// Heaps for blocks of any size.
#pragma once

#include <hardcap/buddy/buddy_resource.hpp>
#include <hardcap/buddy/sizing.hpp>
#include <hardcap/core.hpp>
