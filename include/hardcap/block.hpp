// Pools of fixed-size blocks: one pool or several size classes, with their memory inside the object
// or in a buffer that the caller supplies.
#pragma once

#include <hardcap/base/hide_macros.hpp>

#include <hardcap/block/block_classes_resource.hpp>
#include <hardcap/block/block_resource.hpp>
#include <hardcap/block/bounded_block_resource.hpp>
#include <hardcap/block/pool/other_policies.hpp>
#include <hardcap/block/size_class_resource.hpp>
#include <hardcap/core.hpp>

#include <hardcap/base/restore_macros.hpp>
