// A heap for any size and alignment, under one cap.
#pragma once

#include <hardcap/core/hide_macros.hpp>

#include <hardcap/core.hpp>
#include <hardcap/general/general_resource.hpp>

#include <hardcap/core/restore_macros.hpp>
