"""What is measured, and the targets that it is held to."""

from math import inf
from typing import NamedTuple

LABELS: dict[str, str] = {
    "thread_cached": "hardcap thread_cached",
    "thread_safe": "hardcap thread_safe",
    "thread_safe_cold": "hardcap thread_safe, no prefault",
    "single_threaded": "hardcap single_threaded",
    "buffer_cached": "hardcap thread_cached, in a buffer",
    "buffer_safe": "hardcap thread_safe, in a buffer",
    "buffer_single": "hardcap single_threaded, in a buffer",
    "classes_cached": "hardcap thread_cached classes",
    "classes_safe": "hardcap thread_safe classes",
    "classes_single": "hardcap single_threaded classes",
    "general": "hardcap general",
    "general_safe": "hardcap general, thread_safe",
    "general_mutex": "hardcap general, std::mutex",
    "general_malloc": "hardcap general, as malloc",
    "buddy": "hardcap buddy",
    "buddy_mutex": "hardcap buddy, std::mutex",
    "buddy_single": "hardcap buddy, single_threaded",
    "shared_buddy": "hardcap shared buddy",
    "linear": "hardcap linear",
    "linear_single": "hardcap linear, single_threaded",
    "glibc": "glibc",
    "mimalloc": "mimalloc",
    "jemalloc": "jemalloc",
    "tcmalloc": "tcmalloc",
    "std_sync": "std::pmr synchronized pool",
    "std_unsync": "std::pmr unsynchronized pool",
    "monotonic": "std::pmr monotonic buffer",
    "boost_singleton": "boost::singleton_pool",
    "boost_pool": "boost::pool",
    "boost_sync": "Boost.Container synchronized pool",
    "boost_unsync": "Boost.Container unsynchronized pool",
    "interprocess": "Boost.Interprocess",
    "foonathan": "foonathan/memory pool",
    "floor": "floor: locked instructions only",
}

# The library that serves malloc, as the dynamic linker names it.
MALLOCS: dict[str, str] = {
    "glibc": "c",
    "mimalloc": "mimalloc",
    "jemalloc": "jemalloc",
    "tcmalloc": "tcmalloc_minimal",
}


class Table(NamedTuple):
    title: str
    subjects: list[str]
    patterns: list[str]
    unit: str = "ns"


SHARED = ["thread_cached", "thread_safe", *MALLOCS, "std_sync", "boost_singleton", "boost_sync"]
LOCAL = ["single_threaded", "std_unsync", "boost_pool", "boost_unsync", "foonathan"]
BASIC = ["pair", "batch", "churn 1k", "churn 60k"]
TWO_THREADS = ["2 threads", "2 interleaved", "2 batches", "bursts", "handover"]
CLASSES = ["small mixed", "2 small mixed", "8 small mixed", "2 servers", "8 servers"]
PARALLEL = [*TWO_THREADS, *CLASSES[1:], "2 mixed", "8 mixed", "2 processes"]

TABLES: list[Table] = [
    Table("One thread", [*SHARED, *LOCAL, "buffer_cached", "buffer_safe", "buffer_single", "floor"],
          [*BASIC, "list", "map"]),
    Table("Two threads", [*SHARED, "buffer_cached", "buffer_safe", "general"], TWO_THREADS),
    Table("Small mixed sizes",
          ["general", "classes_cached", "classes_safe", "classes_single", *MALLOCS, "std_sync"], CLASSES),
    Table("Mixed sizes",
          ["general", "general_safe", "buddy_single", "buddy", "buddy_mutex", *MALLOCS, "std_sync",
           "std_unsync"],
          ["mixed", "2 mixed", "8 mixed"]),
    Table("Shared memory", ["shared_buddy", "interprocess"], ["mixed", "8 mixed", "2 processes"]),
    Table("Arenas", ["linear_single", "linear", "monotonic", "floor"], ["bump"]),
    Table("A real program", ["thread_cached", "thread_safe", "buddy", *MALLOCS], ["json"], "ms"),
]

LATENCY_SUBJECTS = [
    "thread_cached", "thread_safe", "thread_safe_cold", *MALLOCS, "std_sync", "boost_pool", "floor",
]
PERCENTILES = ["p50", "p99", "p99.99", "max"]


def applies(subject: str, pattern: str) -> bool:
    if subject == "floor":  # It hands out one address again and again.
        return pattern in ("pair", "batch", "bump")
    if subject == "interprocess" and pattern == "8 mixed":  # Its segment is too small.
        return False
    return pattern not in PARALLEL or subject not in ("buddy_single", "classes_single", "std_unsync")


class Target(NamedTuple):
    subject: str
    peer: str
    patterns: list[str]
    most: float  # The subject's time divided by the peer's. With `inf`, the ratio is only shown.


STEADY = ["pair", "churn 1k", "churn 60k", "2 threads"]

TARGETS: list[Target] = [
    Target("thread_cached", "glibc", [*STEADY, "json"], 1),
    Target("thread_cached", "glibc", ["batch"], inf),
    Target("thread_cached", "mimalloc", STEADY, 1),
    Target("thread_cached", "tcmalloc", STEADY, 1.1),
    Target("thread_cached", "tcmalloc", ["batch"], 1.5),
    Target("thread_safe", "glibc", [*BASIC, "2 threads"], inf),
    Target("thread_safe", "std_sync", ["pair", "batch"], 1 / 2),
    Target("thread_safe", "std_sync", ["churn 1k", "churn 60k"], 1 / 1.5),
    Target("thread_safe", "std_sync", ["2 threads"], 1 / 1.3),
    Target("thread_safe", "floor", ["pair", "batch"], 1.25),
    Target("thread_safe", "std_sync", ["bursts"], 1 / 2),
    Target("thread_safe", "glibc", ["handover"], 1),
    Target("thread_cached", "tcmalloc", ["bursts"], 2),
    Target("classes_safe", "std_sync", ["2 small mixed"], 1 / 2),
    Target("classes_cached", "tcmalloc", CLASSES[:2], 1.4),
    Target("buffer_cached", "thread_cached", [*BASIC, "list", "2 interleaved", "bursts"], 1.15),
    Target("buffer_safe", "thread_safe", [*BASIC, "bursts"], 1.15),
    Target("buffer_single", "single_threaded", BASIC, 1.15),
    Target("single_threaded", "std_unsync", BASIC, 1 / 3),
    Target("single_threaded", "boost_pool", ["pair", "batch"], 1.25),
    Target("single_threaded", "boost_pool", ["churn 1k"], inf),
    Target("general", "tcmalloc", ["small mixed", "2 small mixed", "mixed", "2 mixed", "2 servers"], 1.4),
    Target("general", "tcmalloc", ["8 small mixed", "8 mixed", "8 servers"], 1.5),
    Target("general", "tcmalloc", ["bursts"], 2),
    Target("buddy", "buddy_mutex", ["8 mixed"], 1.5),
    Target("shared_buddy", "buddy_mutex", ["8 mixed"], 1.5),
    Target("buddy_single", "glibc", ["mixed"], 1),
    Target("buddy", "std_sync", ["mixed"], 0.65),
    Target("linear_single", "monotonic", ["bump"], 1),
    Target("linear", "floor", ["bump"], 1.25),
    Target("shared_buddy", "interprocess", ["mixed"], 1 / 4),
    Target("shared_buddy", "interprocess", ["2 processes"], 1),
]
