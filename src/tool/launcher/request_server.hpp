// The tool's end of the line to the preloaded library.
#pragma once

#include <deque>
#include <functional>
#include <string>

#include "tool/common/files.hpp"
#include "tool/common/protocol.hpp"

namespace hardcap::tool {

struct library_request {
  request_kind kind;
  std::uint64_t number;
  std::string text;
  descriptor attached;
  // As we see it.
  pid_t sender;
};

class request_server {
 public:
  // Sends the reply and at most one descriptor, -1 for none.
  using replier = std::function<void(const module_reply& reply, int attached)>;
  using handler = std::function<void(library_request& asked, const replier& reply)>;

  request_server();

  // For the program's environment.
  std::string setting() const;

  // Waits until a request comes, `also` is readable, or the time is up. Serves what has come. False
  // if the time was up.
  bool serve(int also, int milliseconds, const handler& handle);

 private:
  void serve_one(int line, const handler& handle) const;

  link_text name_{};
  link_text password_{};
  descriptor listener_;
  // Connected, but yet to speak. A stopped process must not hold up the others.
  std::deque<descriptor> callers_;
};

}  // namespace hardcap::tool
