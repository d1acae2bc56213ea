// Messages on a socket, each with at most one descriptor. Nothing allocates.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstring>

namespace hardcap::tool {

struct alignas(cmsghdr) descriptor_room {
  std::array<char, CMSG_SPACE(sizeof(int))> bytes{};
};

// `attached` is -1 for none. Returns as sendmsg does.
inline ssize_t send_message(int line, iovec* parts, std::size_t count, int attached) noexcept {
  descriptor_room room;
  msghdr message{};
  message.msg_iov = parts;
  message.msg_iovlen = count;
  if (attached >= 0) {
    message.msg_control = &room;
    message.msg_controllen = sizeof room;
    auto* header = reinterpret_cast<cmsghdr*>(&room);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    header->cmsg_len = CMSG_LEN(sizeof attached);
    std::memcpy(CMSG_DATA(header), &attached, sizeof attached);
  }
  return sendmsg(line, &message, MSG_NOSIGNAL);
}

// Leaves `attached` alone if no descriptor came. Returns as recvmsg does.
inline ssize_t receive_message(int line, void* buffer, std::size_t bytes, int& attached) noexcept {
  descriptor_room room;
  iovec part{buffer, bytes};
  msghdr message{};
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  message.msg_control = &room;
  // No room for a second one, which the kernel then closes.
  message.msg_controllen = CMSG_LEN(sizeof attached);
  const ssize_t got = recvmsg(line, &message, MSG_CMSG_CLOEXEC);
  const cmsghdr* header = got >= 0 ? CMSG_FIRSTHDR(&message) : nullptr;
  if (header != nullptr && header->cmsg_type == SCM_RIGHTS) {
    std::memcpy(&attached, CMSG_DATA(header), sizeof attached);
  }
  return got;
}

}  // namespace hardcap::tool
