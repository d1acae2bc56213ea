// A plug-in that knows nothing of hardcap.
#include "support/actions.hpp"

extern "C" void entry() { delete support::kept(new int); }  // line: plug_in
