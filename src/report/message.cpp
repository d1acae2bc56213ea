// Formats an incident as one line. It avoids the class `text`, whose buffer is too large for a
// small task's stack, and whose 64-bit division is too large for a small firmware image.
#include <hardcap/base/text.hpp>
#include <hardcap/platform/system.hpp>

#include "report.hpp"

namespace hardcap::detail {
namespace {

// Writes into a buffer, and drops whatever does not fit before `end`.
struct line_writer {
  void put(char character) noexcept {
    if (next != end) *next++ = character;
  }
  void put(const char* words) noexcept {
    while (*words != '\0') put(*words++);
  }
  void put_number(std::size_t number, unsigned base) noexcept {
    if (base == 16) put("0x");
    next = put_digits(next, end, number, base);
  }

  // Writes a pattern with its placeholders filled in: see wording().
  void expand(const char* pattern, const std::size_t* figures) noexcept {
    for (; *pattern != '\0'; ++pattern) {
      if (*pattern == '%' || *pattern == '@') {
        put_number(*figures++, *pattern == '%' ? 10 : 16);
      } else if (*pattern == '$') {
        put(pointer_at<const char>(*figures++));
      } else {
        put(*pattern);
      }
    }
  }

  void put_message(const incident& subject) noexcept {
    put("hardcap: ");
    if constexpr (!HARDCAP_DETAIL_TERSE) {
      const bool allocates = subject.is_of_an_allocation();
      if (allocates)
        expand(subject.bytes == 1 ? "cannot allocate 1 byte" : "cannot allocate % bytes",
               &subject.bytes);
      if (subject.name != nullptr) {
        put(allocates ? " from \"" : "in \"");
        put(subject.name);
        put(allocates ? "\"" : "\", ");
      }
      if (allocates) put(": ");
    }
    expand(subject.pattern, subject.figures.data());
    if (HARDCAP_DETAIL_TERSE && subject.is_of_an_allocation()) expand(" for %", &subject.bytes);
  }

  // Writes an address inside the call instruction, since the return address itself may belong to
  // the next source line. On ARM the lowest bit only selects the instruction set, so it must step
  // back further.
  void put_caller(const void* caller) noexcept {
    std::uintptr_t address = address_of(caller) - 1;
#if defined(__arm__)
    address = (address - 1) | 1U;
#endif
    put(HARDCAP_DETAIL_TERSE ? " at " : " Called from ");
    if (const char* file = HARDCAP_DETAIL_THREADS ? find_in_file(address) : nullptr) {
      char* const name = next;
      while (*file != '\0' && next - name < longest_file_name) put(*file++);
      replace_controls(name, static_cast<std::size_t>(next - name));
      put('+');
    }
    put_number(address, 16);
    if (!HARDCAP_DETAIL_TERSE) put('.');
  }

  static constexpr int longest_file_name = 100;

  char* next;
  char* end;
};

}  // namespace

char* describe(const incident& subject, char* buffer, std::size_t capacity) noexcept {
  line_writer line{buffer, buffer + capacity - 1};
  line.put_message(subject);
  *line.next = '\0';
  return line.next;
}

// Never inlined, so that the buffer is on the stack only while it is needed.
[[gnu::cold, gnu::noinline]] void print_message(const incident& subject,
                                                const char* note) noexcept {
  // Room for the caller and the note, so that a long message cannot crowd them out.
  constexpr std::size_t after_message = HARDCAP_DETAIL_THREADS ? 200
                                        : HARDCAP_DETAIL_TERSE ? 16
                                                               : 24;
  std::array<char, message_capacity + after_message> buffer;
  line_writer line{buffer.data(), buffer.data() + message_capacity - 1};
  line.put_message(subject);
  line.end = &buffer.back();
  if (subject.caller != nullptr) line.put_caller(subject.caller);
  line.put(note);
  *line.next = '\n';
  deliver(buffer.data(), offset_from(buffer.data(), line.next) + 1);
}

}  // namespace hardcap::detail
