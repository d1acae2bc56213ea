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
  for (random_token* secret : {&name_, &password_}) {
    for (char& letter : *secret) letter = static_cast<char>('a' + random() % 26);
  }
  const sockaddr_un address = abstract_address(name_);
  if (bind(listener_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener_.get(), SOMAXCONN) != 0) {
    throw error{std::string{"cannot open a local socket: "} + std::strerror(errno) + "."};
  }
}

std::string request_server::setting() const {
  return connection_variable + ("=" + std::string{name_.begin(), name_.end()}) +
         std::string{password_.begin(), password_.end()};
}

bool request_server::serve(int also, int milliseconds, const handler& handle) {
  std::vector<pollfd> watched{{also, POLLIN, 0}, {listener_.get(), POLLIN, 0}};
  for (const descriptor& each : idle_connections_) watched.push_back({each.get(), POLLIN, 0});
  if (poll(watched.data(), watched.size(), milliseconds) <= 0) return false;
  std::deque<descriptor> still_idle;
  for (std::size_t index = 0; index < idle_connections_.size(); ++index) {
    if (watched[index + 2].revents != 0) {
      serve_one(idle_connections_[index].get(), handle);
    } else {
      still_idle.push_back(std::move(idle_connections_[index]));
    }
  }
  idle_connections_ = std::move(still_idle);
  // An abstract socket has no permissions, so any local user can connect and send nothing. To keep
  // that from using up our descriptors, the oldest idle connection is closed when there are too
  // many. A recorder whose connection is closed in this way tries again.
  constexpr std::size_t most_idle = 128;
  for (std::size_t taken = 0; taken < most_idle / 2; ++taken) {
    descriptor connection{accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK)};
    const bool lacks_descriptors = connection.get() < 0 && errno == EMFILE;
    if (connection.get() < 0 && !lacks_descriptors) break;
    if (!idle_connections_.empty() && (lacks_descriptors || idle_connections_.size() == most_idle))
      idle_connections_.pop_front();
    if (connection.get() >= 0) idle_connections_.push_back(std::move(connection));
  }
  return true;
}

void request_server::serve_one(int connection, const handler& handle) const {
  struct {
    request_header header;
    std::array<char, 2 * PATH_MAX> text;
  } message{};
  int attached = -1;
  const ssize_t got = receive_message(connection, &message, sizeof message, attached);
  recorder_request request{message.header.kind, message.header.number, {}, descriptor{attached}, 0};
  if (got < static_cast<ssize_t>(sizeof message.header) || message.header.password != password_) {
    return;
  }
  request.text.assign(message.text.data(), static_cast<std::size_t>(got) - sizeof message.header);
  ucred peer{};
  socklen_t size = sizeof peer;
  getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size);
  request.sender = peer.pid;
  handle(request, [connection](module_reply reply, int file) {
    iovec part{&reply, sizeof reply};
    send_message(connection, &part, 1, file);
  });
}

}  // namespace hardcap::tool
