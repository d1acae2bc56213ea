// Qt, lwIP and <windows.h> define lower-case macros, such as `slots` and `min`, that would break
// hardcap's code. This file saves and undefines them, and restore_macros.hpp brings them back.
// Every entry header includes both files around its contents, so neither has an include guard.
#if __cplusplus < 201703L
#error "hardcap needs C++17. Pass -std=c++17."
#endif
#pragma push_macro("min")
#undef min
#pragma push_macro("max")
#undef max
#pragma push_macro("slots")
#undef slots
#pragma push_macro("signals")
#undef signals
#pragma push_macro("emit")
#undef emit
#pragma push_macro("foreach")
#undef foreach
#pragma push_macro("forever")
#undef forever
#pragma push_macro("near")
#undef near
#pragma push_macro("far")
#undef far
#pragma push_macro("small")
#undef small
#pragma push_macro("interface")
#undef interface
#pragma push_macro("read")
#undef read
#pragma push_macro("write")
#undef write
#pragma push_macro("close")
#undef close
