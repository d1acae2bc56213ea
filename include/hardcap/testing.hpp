// Assertions for any test framework.
#pragma once

#include <hardcap/core/hide_macros.hpp>

#include <hardcap/guard.hpp>
#include <hardcap/testing/allocates_nothing.hpp>

#include <hardcap/core/restore_macros.hpp>
