// An assertion, for any test framework, that a piece of code does not allocate.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/guard.hpp>
#include <hardcap/testing/allocates_nothing.hpp>

#include <hardcap/base/restore_macros.hpp>
