// Sends and receives messages on a Unix socket, each with at most one descriptor attached. The
// recorder uses these functions too, so they do not allocate.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstring>

namespace hardcap::tool {

// A buffer for the ancillary data that carries one descriptor.
struct alignas(cmsghdr) ancillary_buffer {
  std::array<char, CMSG_SPACE(sizeof(int))> bytes{};
};

// Sends the `count` parts as one message, with the descriptor `attached` unless that is -1. Returns
// what sendmsg returns.
inline ssize_t send_message(int connection, iovec* parts, std::size_t count,
                            int attached) noexcept {
  ancillary_buffer ancillary;
  msghdr message{};
  message.msg_iov = parts;
  message.msg_iovlen = count;
  if (attached >= 0) {
    message.msg_control = &ancillary;
    message.msg_controllen = sizeof ancillary;
    auto* header = reinterpret_cast<cmsghdr*>(&ancillary);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    header->cmsg_len = CMSG_LEN(sizeof attached);
    std::memcpy(CMSG_DATA(header), &attached, sizeof attached);
  }
  return sendmsg(connection, &message, MSG_NOSIGNAL);
}

// Receives one message. Stores its descriptor in `attached`, which is left unchanged if the message
// has none. Returns what recvmsg returns.
inline ssize_t receive_message(int connection, void* buffer, std::size_t bytes,
                               int& attached) noexcept {
  ancillary_buffer ancillary;
  iovec part{buffer, bytes};
  msghdr message{};
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  message.msg_control = &ancillary;
  // CMSG_SPACE would leave room for a second descriptor. Without room, the kernel closes any
  // others.
  message.msg_controllen = CMSG_LEN(sizeof attached);
  const ssize_t got = recvmsg(connection, &message, MSG_CMSG_CLOEXEC);
  const cmsghdr* header = got >= 0 ? CMSG_FIRSTHDR(&message) : nullptr;
  if (header != nullptr && header->cmsg_type == SCM_RIGHTS) {
    std::memcpy(&attached, CMSG_DATA(header), sizeof attached);
  }
  return got;
}

}  // namespace hardcap::tool
