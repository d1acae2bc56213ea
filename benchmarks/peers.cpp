// Other allocators. Each is called directly from one virtual function, as hardcap's are.
#include <dlfcn.h>

#include <atomic>
#include <cstdlib>
#include <cstring>

#include "subjects.hpp"

#if defined(HAVE_BOOST)
#include <boost/container/pmr/synchronized_pool_resource.hpp>
#include <boost/container/pmr/unsynchronized_pool_resource.hpp>
#include <boost/interprocess/managed_shared_memory.hpp>
#include <boost/pool/singleton_pool.hpp>
#endif
#if defined(HAVE_FOONATHAN)
#include <foonathan/memory/memory_pool.hpp>
#endif

namespace bench {
namespace {

// No pattern runs out of memory, so the peers are spared a check for null, and get a tail call.
template <class State, class Take, class Give, class... Arguments>
subject adapt(Take take, Give give, Arguments... arguments) {
  class adapter final : public std::pmr::memory_resource {
   public:
    adapter(Take taking, Give giving, Arguments... given)
        : take_{taking}, give_{giving}, state_(given...) {}

   private:
    void* do_allocate(std::size_t bytes, std::size_t /*alignment*/) override {
      return take_(state_, bytes);
    }
    void do_deallocate(void* block, std::size_t bytes, std::size_t /*alignment*/) override {
      give_(state_, block, bytes);
    }
    bool do_is_equal(const memory_resource& other) const noexcept override {
      return this == &other;
    }

    Take take_;
    Give give_;
    State state_;
  };
  return {new adapter{take, give, arguments...}, [] {}};
}

struct floor_state {
  std::atomic<std::size_t> word{0};
  alignas(64) char block = 0;
};

subject system_malloc(const std::string& library) {
  Dl_info found{};
  dladdr(dlsym(RTLD_DEFAULT, "malloc"), &found);
  if (std::strstr(found.dli_fname, library.c_str()) == nullptr) return {};
  return adapt<int>([](int, std::size_t bytes) { return std::malloc(bytes); },
                    [](int, void* block, std::size_t) { std::free(block); });
}

#if defined(HAVE_BOOST)
subject boost_peer(const std::string& name) {
  const auto allocate = [](auto& pool, std::size_t bytes) { return pool.allocate(bytes); };
  const auto deallocate = [](auto& pool, void* block, std::size_t bytes) {
    pool.deallocate(block, bytes);
  };
  const auto take_chunk = [](auto& pool, std::size_t) { return pool.malloc(); };
  const auto give_chunk = [](auto& pool, void* block, std::size_t) { pool.free(block); };
  namespace pmr = boost::container::pmr;
  if (name == "boost_pool") return adapt<boost::pool<>>(take_chunk, give_chunk, std::size_t{64});
  if (name == "boost_singleton") {
    using singleton = boost::singleton_pool<struct tag, 64>;
    return adapt<int>([](int, std::size_t) { return singleton::malloc(); },
                      [](int, void* block, std::size_t) { singleton::free(block); });
  }
  if (name == "boost_sync") return adapt<pmr::synchronized_pool_resource>(allocate, deallocate);
  if (name == "boost_unsync") return adapt<pmr::unsynchronized_pool_resource>(allocate, deallocate);
  if (name != "interprocess") return {};
  namespace ipc = boost::interprocess;
  static const std::string segment = "hardcap-benchmark-" + std::to_string(getpid());
  subject made = adapt<ipc::managed_shared_memory>(
      allocate, [](auto& heap, void* block, std::size_t) { heap.deallocate(block); },
      ipc::create_only, segment.c_str(), std::size_t{32} << 20U);
  ipc::shared_memory_object::remove(segment.c_str());
  return made;
}
#endif

}  // namespace

subject make_peer(const std::string& name) {
  if (name.rfind("malloc:", 0) == 0) return system_malloc(name.substr(7));
  // One uncontended locked instruction to allocate, one to free, and nothing else.
  if (name == "floor") {
    return adapt<floor_state>(
        [](floor_state& state, std::size_t) { return ++state.word, &state.block; },
        [](floor_state& state, void*, std::size_t) { --state.word; });
  }
  if (name == "std_sync") return {new std::pmr::synchronized_pool_resource};
  if (name == "std_unsync") return {new std::pmr::unsynchronized_pool_resource};
  if (name == "monotonic") {
    auto* arena = new std::pmr::monotonic_buffer_resource{new char[1 << 17], 1 << 17};
    return {arena, [arena] { arena->release(); }};
  }
#if defined(HAVE_FOONATHAN)
  if (name == "foonathan") {
    return adapt<foonathan::memory::memory_pool<>>(
        [](auto& pool, std::size_t) { return pool.allocate_node(); },
        [](auto& pool, void* block, std::size_t) { pool.deallocate_node(block); }, std::size_t{64},
        std::size_t{1} << 16U);
  }
#endif
#if defined(HAVE_BOOST)
  return boost_peer(name);
#else
  return {};
#endif
}

}  // namespace bench
