// What all resources have in common: their interface, failures, statistics, threading policies and
// the helpers for typed objects.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/core/allocator.hpp>
#include <hardcap/core/failure.hpp>
#include <hardcap/core/node_size.hpp>
#include <hardcap/core/policies.hpp>
#include <hardcap/core/reports.hpp>
#include <hardcap/core/resource.hpp>
#include <hardcap/core/statistics.hpp>
#include <hardcap/core/task_state.hpp>
#include <hardcap/core/typed.hpp>
#include <hardcap/core/waiver.hpp>

#include <hardcap/base/restore_macros.hpp>
