#include "request_server.hpp"

#include <poll.h>

#include <climits>
#include <random>

#include "tool/common/error.hpp"
#include "tool/common/messages.hpp"

namespace hardcap::tool {

request_server::request_server()
    : listener_{socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)} {
  std::random_device random;
  for (link_text* secret : {&name_, &password_}) {
    for (char& letter : *secret) letter = static_cast<char>('a' + random() % 26);
  }
  const sockaddr_un address = abstract_address(name_);
  if (bind(listener_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener_.get(), SOMAXCONN) != 0) {
    throw error{std::string{"cannot open a local socket: "} + std::strerror(errno) + "."};
  }
}

std::string request_server::setting() const {
  return link_variable + ("=" + std::string{name_.begin(), name_.end()}) +
         std::string{password_.begin(), password_.end()};
}

bool request_server::serve(int also, int milliseconds, const handler& handle) {
  std::vector<pollfd> watched{{also, POLLIN, 0}, {listener_.get(), POLLIN, 0}};
  for (const descriptor& each : callers_) watched.push_back({each.get(), POLLIN, 0});
  if (poll(watched.data(), watched.size(), milliseconds) <= 0) return false;
  std::deque<descriptor> silent;
  for (std::size_t index = 0; index < callers_.size(); ++index) {
    if (watched[index + 2].revents != 0) {
      serve_one(callers_[index].get(), handle);
    } else {
      silent.push_back(std::move(callers_[index]));
    }
  }
  callers_ = std::move(silent);
  // Anyone can call, since the socket has no file. The oldest of the silent make room, so that they
  // cannot use up our descriptors. A recorder that is cut off calls again.
  constexpr std::size_t most_silent = 128;
  for (std::size_t taken = 0; taken < most_silent / 2; ++taken) {
    descriptor line{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK)};
    const bool lacks_descriptors = line.get() < 0 && errno == EMFILE;
    if (line.get() < 0 && !lacks_descriptors) break;
    if (!callers_.empty() && (lacks_descriptors || callers_.size() == most_silent))
      callers_.pop_front();
    if (line.get() >= 0) callers_.push_back(std::move(line));
  }
  return true;
}

void request_server::serve_one(int line, const handler& handle) const {
  struct {
    request_header header;
    std::array<char, 2 * PATH_MAX> text;
  } message{};
  int attached = -1;
  const ssize_t got = receive_message(line, &message, sizeof message, attached);
  library_request asked{message.header.kind, message.header.number, {}, descriptor{attached}, 0};
  if (got < static_cast<ssize_t>(sizeof message.header) || message.header.password != password_) {
    return;
  }
  asked.text.assign(message.text.data(), static_cast<std::size_t>(got) - sizeof message.header);
  ucred peer{};
  socklen_t size = sizeof peer;
  getsockopt(line, SOL_SOCKET, SO_PEERCRED, &peer, &size);
  asked.sender = peer.pid;
  handle(asked, [line](module_reply reply, int file) {
    iovec part{&reply, sizeof reply};
    send_message(line, &part, 1, file);
  });
}

}  // namespace hardcap::tool
