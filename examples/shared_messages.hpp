// The types that shared_producer.cpp hands to shared_consumer.cpp. Each process may map the segment
// at a different address, so these are Boost's containers, which can store offsets for pointers.
#pragma once

#include <boost/container/list.hpp>
#include <boost/container/string.hpp>

#include <hardcap/boost.hpp>

using message =
    boost::container::basic_string<char, std::char_traits<char>, hardcap::shared_allocator<char>>;
using message_list = boost::container::list<message, hardcap::shared_allocator<message>>;
