// A global heap over 2 GiB must link with no special flag. The macros come first, as they do in a
// program that uses Qt, lwIP or <windows.h>, and must be there again afterwards.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define slots
#define signals public
#define emit
#define foreach Q_FOREACH
#define forever for (;;)
#define read(socket, buffer, bytes) lwip_read(socket, buffer, bytes)
#define write(socket, buffer, bytes) lwip_write(socket, buffer, bytes)
#define close(socket) lwip_close(socket)
#define near
#define far
#define small char
#define interface struct
#define min(left, right) ((left) < (right) ? (left) : (right))
#define max(left, right) ((left) > (right) ? (left) : (right))
// NOLINTEND(bugprone-macro-parentheses)

#include <hardcap/c.h>

#include <hardcap/boost.hpp>
#include <hardcap/global_malloc.hpp>

HARDCAP_GLOBAL_MALLOC(
    heap, hardcap::size_class_resource<hardcap::blocks<64, 4096>, hardcap::blocks<12, 1 << 28>>);

int main() {
  static volatile int after_the_heap = max(1, 2);
  void* volatile block = malloc(1 << 28);
  return heap().owns(block) && after_the_heap == min(2, 3) ? 0 : 1;
}
