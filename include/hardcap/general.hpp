// The general heap: blocks of any size and alignment, under one cap. Use `general_resource` over a
// buffer of your own, or `static_general_resource`, which contains its memory.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/core.hpp>
#include <hardcap/general/general_resource.hpp>

#include <hardcap/base/restore_macros.hpp>
