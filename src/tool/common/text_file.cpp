#include "text_file.hpp"

#include <iconv.h>

#include <sstream>

#include "base/strings.hpp"
#include "error.hpp"
#include "files.hpp"

namespace hardcap::tool {
namespace {

// Without a byte-order mark, the first letter is ASCII, so its other half is zero.
const char* utf16_form(std::string_view bytes) {
  if (bytes.size() < 2) return nullptr;
  if (detail::starts_with(bytes, "\xFF\xFE") || (bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (detail::starts_with(bytes, "\xFE\xFF") || (bytes[0] == 0 && bytes[1] != 0)) return "UTF-16BE";
  return nullptr;
}

// What cannot be converted becomes a zero byte.
std::string as_plain_bytes(std::string bytes) {
  const char* form = utf16_form(bytes);
  iconv_t converter = form != nullptr ? iconv_open("UTF-8", form) : nullptr;
  if (form == nullptr || reinterpret_cast<std::intptr_t>(converter) == -1) return bytes;
  std::string result(2 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = result.data();
  std::size_t unread = bytes.size();
  std::size_t room = result.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  result.resize(result.size() - room + (unread != 0 ? 1 : 0));
  return result;
}

void replace_all(std::string& text, std::string_view from, std::string_view to) {
  std::string result;
  std::size_t done = 0;
  for (std::size_t at = 0; (at = text.find(from, done)) != std::string::npos;
       done = at + from.size()) {
    result.append(text, done, at - done).append(to);
  }
  text = result.append(text, done);
}

}  // namespace

std::vector<std::string> read_lines(const std::string& path) {
  std::string text = as_plain_bytes(read_file(path, 4));
  if (text.find('\0') != std::string::npos) throw error{path + " is not text. Save it as UTF-8."};
  for (const char* invisible : {"\uFEFF", "\u200B", "\x1A"}) replace_all(text, invisible, "");
  for (const char* space : {"\u00A0", "\u202F", "\u3000"}) replace_all(text, space, " ");
  for (const char* ending : {"\r\n", "\r"}) replace_all(text, ending, "\n");
  std::vector<std::string> lines;
  std::istringstream stream{text};
  for (std::string line; std::getline(stream, line);) lines.push_back(line);
  return lines;
}

}  // namespace hardcap::tool
