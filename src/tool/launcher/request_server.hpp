// The command's end of the socket on which recorders send their requests. common/protocol.hpp
// describes the requests, and preload/request_client.hpp is the other end.
#pragma once

#include <deque>
#include <functional>
#include <string>

#include "tool/common/files.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct recorder_request {
  request_kind kind;
  std::uint64_t number;
  std::string text;
  descriptor attached;
  // The sender's process id in our PID namespace, from the kernel.
  pid_t sender;
};

class request_server {
 public:
  // Sends the reply, with the descriptor `attached` unless that is -1.
  using replier = std::function<void(const module_reply& reply, int attached)>;
  using handler = std::function<void(recorder_request& request, const replier& reply)>;

  // Listens on an abstract socket with a random name. Throws `error` if it cannot.
  request_server();

  // Returns the NAME=value entry for the program's environment that lets a recorder connect.
  std::string setting() const;

  // Waits up to `milliseconds` for a request, or for the descriptor `also` to become readable.
  // Calls `handle` for each request that has arrived. Returns false if the wait timed out.
  bool serve(int also, int milliseconds, const handler& handle);

 private:
  // Reads one request and handles it, unless it is too short or has the wrong password.
  void serve_one(int connection, const handler& handle) const;

  random_token name_{};
  random_token password_{};
  descriptor listener_;
  // The connections whose request has not arrived yet, the oldest first. They are polled and never
  // waited for, so that a suspended process does not hold up the others.
  std::deque<descriptor> idle_connections_;
};

}  // namespace hardcap::tool
