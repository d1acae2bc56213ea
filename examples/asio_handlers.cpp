// Boost.Asio keeps each pending operation in a pool, so its loop runs with the global heap locked.
#include <array>
#include <cstdio>

#include <boost/asio/io_context.hpp>
#include <boost/asio/local/connect_pair.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/read.hpp>
#include <boost/asio/write.hpp>

#include <hardcap/global_new.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::static_general_resource<1 << 20>);

namespace {

namespace asio = boost::asio;
using socket_type = asio::local::stream_protocol::socket;

// One read and one write are pending at a time.
using pool_type = hardcap::bounded_block_resource<2, 256>;
pool_type operations;

// Asio asks each handler for its allocator.
template <class Handler>
struct pooled : Handler {
  using allocator_type = hardcap::allocator<void, pool_type>;
  allocator_type get_allocator() const noexcept { return operations; }
};
template <class Handler>
pooled(Handler) -> pooled<Handler>;

class counting_link {
 public:
  explicit counting_link(asio::io_context& context) : near_{context}, far_{context} {
    asio::local::connect_pair(near_, far_);
  }

  // NOLINTBEGIN(misc-no-recursion): each handler only queues the next operation.
  void exchange() {
    ++sent_[0];
    asio::async_write(near_, asio::buffer(sent_),
                      pooled{[](boost::system::error_code, std::size_t) {}});
    asio::async_read(far_, asio::buffer(received_),
                     pooled{[this](boost::system::error_code error, std::size_t) {
                       if (!error && received() < 1000) exchange();
                     }});
  }
  // NOLINTEND(misc-no-recursion)

  int received() const { return received_[0]; }

 private:
  socket_type near_;
  socket_type far_;
  std::array<int, 1> sent_{};
  std::array<int, 1> received_{};
};

}  // namespace

int main() try {
  asio::io_context context;
  counting_link link{context};
  heap().lock();

  link.exchange();
  context.run();
  std::printf("%d messages, %zu blocks at most\n", link.received(), operations.peak_blocks_used());
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
