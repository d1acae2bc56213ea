// Linked against the C++ library's DLL, where the lock must say that it cannot hold.
#include <hardcap/global_new.hpp>

HARDCAP_GLOBAL_NEW(heap, hardcap::static_general_resource<1 << 20>);

int main() { heap().lock(); }
