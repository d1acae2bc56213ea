// The template arguments with which signatures.py tries the reference, by the names that it uses.
#pragma once

#include <hardcap/c.h>

#include <hardcap/boost.hpp>
#include <hardcap/global_malloc.hpp>
#include <hardcap/testing.hpp>

namespace samples {

using namespace hardcap;  // NOLINT(google-build-using-namespace)
namespace pmr = std::pmr;

inline constexpr size_t N = 16, S = 64, Bytes = 1 << 16, MinBlock = 32, Slots = 4, Depth = 8;
inline constexpr auto Level = integrity_level::safety_critical;
using T = int;
using Key = char;
using Tag = struct some_tag;
using OffsetT = std::uint16_t;
using Policy = single_threaded;
using Lock = single_threaded;
using Cached = thread_cached<Slots, Depth>;
using Resource = size_class_resource<blocks<N, S>>;
using Part = Resource;
using Work = void (*)();
using Handle = segment_offset_ptr<T>;
using VoidPointer = boost::interprocess::offset_ptr<void>;
extern Resource Source;

template <class Pointee>
using handle = segment_offset_ptr<Pointee, Tag, OffsetT>;

template <class Expression>
inline constexpr bool is_valid = true;

void check();

}  // namespace samples
