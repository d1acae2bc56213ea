// A plug-in whose author checks the callback, in any host. With GLOBAL_HEAP it is a program.
#include <cstdio>

#include <hardcap/global_new.hpp>

#include "support/actions.hpp"

using support::kept;

extern "C" void entry() {
  delete kept(new int);
  bool is_watching = false;
  {
    hardcap::forbid_options options;
    options.inert_if_unwatched = true;
    const hardcap::forbid_allocation scope{options};
    is_watching = scope.is_watching();
    delete kept(new long);             // line: new
    std::free(kept(std::malloc(30)));  // line: malloc
    const hardcap::permit_allocation logging;
    delete kept(new char);
  }
  std::puts(is_watching ? "watched" : "inert");
}

#if defined(GLOBAL_HEAP)
HARDCAP_GLOBAL_NEW(heap, hardcap::static_buddy_resource<1 << 20>);

int main() { entry(); }
#endif
