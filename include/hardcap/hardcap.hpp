// Everything that needs the standard library alone.
#pragma once

#include <hardcap/block.hpp>
#include <hardcap/buddy.hpp>
#include <hardcap/core.hpp>
#include <hardcap/debug.hpp>
#include <hardcap/general.hpp>
#include <hardcap/guard.hpp>
#include <hardcap/linear.hpp>
