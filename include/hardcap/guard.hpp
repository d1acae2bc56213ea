// Guards: scopes that forbid allocation, wrappers that count and lock other resources, and
// partitions.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/core.hpp>
#include <hardcap/guard/default_resource_scope.hpp>
#include <hardcap/guard/measuring_resource.hpp>
#include <hardcap/guard/partitioned_resource.hpp>
#include <hardcap/guard/scopes.hpp>
#include <hardcap/guard/system_resource.hpp>
#include <hardcap/guard/upstream_guard.hpp>

#include <hardcap/base/restore_macros.hpp>
