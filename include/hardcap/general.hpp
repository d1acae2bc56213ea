// A heap for any size and alignment, under one cap.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/core.hpp>
#include <hardcap/general/general_resource.hpp>

#include <hardcap/base/restore_macros.hpp>
