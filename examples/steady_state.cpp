// The life of a real-time program: load, lock the heap, then work without it.
// It finds the word that occurs most often within any 64 words of a text file.
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>

#include <hardcap/global_new.hpp>

using hardcap::blocks;
using app_heap = hardcap::size_class_resource<blocks<8192, 32>, blocks<32768, 96>, blocks<256, 512>,
                                              blocks<16, 8192>, blocks<3, 1 << 20>>;
HARDCAP_GLOBAL_NEW(heap, app_heap);

namespace {

constexpr std::size_t window_size = 64;
constexpr int passes = 100;

// Both use the default pmr resource, which is global new.
struct text {
  std::pmr::set<std::pmr::string> dictionary;
  std::pmr::vector<const std::pmr::string*> words;
};

// Beyond ASCII everything counts as a letter, except the byte-order mark, the no-break space, and
// the spaces, dashes and quotes from U+2000 to U+203F.
bool drop_final_separator(std::pmr::string& word) {
  for (const auto& [start, length] :
       {std::pair{"\xEF\xBB\xBF", 3U}, {"\xC2\xA0", 2U}, {"\xE2\x80", 3U}}) {
    if (word.size() >= length && word.find(start, word.size() - length) == word.size() - length) {
      word.resize(word.size() - length);
      return true;
    }
  }
  return false;
}

text load(const char* path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file{std::fopen(path, "rb"), &std::fclose};
  if (!file) throw std::runtime_error{std::strerror(errno)};
  text loaded;
  std::pmr::string word;
  for (int byte = 0; byte != EOF;) {
    byte = std::fgetc(file.get());
    if (byte == 0) throw std::runtime_error{"it is binary or UTF-16. Save it as UTF-8 text."};
    const bool is_letter = byte >= 0x80 || std::isalnum(byte) != 0;
    if (is_letter) word += static_cast<char>(std::tolower(byte));
    if ((!is_letter || drop_final_separator(word)) && !word.empty()) {
      loaded.words.push_back(&*loaded.dictionary.insert(word).first);
      word.clear();
    }
  }
  if (std::ferror(file.get()) != 0) throw std::runtime_error{std::strerror(errno)};
  if (loaded.words.empty()) throw std::runtime_error{"it has no words."};
  return loaded;
}

using word_ref = const std::pmr::string*;

std::pair<word_ref, unsigned> densest_word(const text& loaded, std::pmr::memory_resource* pool) {
  std::pmr::list<word_ref> window{pool};
  std::pmr::map<word_ref, unsigned> counts{pool};
  std::pair<word_ref, unsigned> best{};
  for (const word_ref next : loaded.words) {
    if (window.size() == window_size) {
      if (--counts[window.front()] == 0) counts.erase(window.front());
      window.pop_front();
    }
    window.push_back(next);
    if (++counts[next] > best.second) best = {next, counts[next]};
  }
  return best;
}

void run(const text& loaded, bool violate) {
  static hardcap::bounded_block_resource<2 * window_size,
                                         hardcap::map_node_size<word_ref, unsigned>>
      pool;
  std::printf("Loaded %zu words, %zu of them distinct. Locking the heap.\n", loaded.words.size(),
              loaded.dictionary.size());
  std::fflush(stdout);
  heap().lock();
  const std::uint64_t at_lock = heap().stats().alloc_count;

  std::pair<word_ref, unsigned> best{};
  for (int pass = 0; pass < passes; ++pass) {
    best = densest_word(loaded, violate ? std::pmr::get_default_resource() : &pool);
  }

  std::printf("Densest word: \"%s\", %u times within %zu words.\n", best.first->c_str(),
              best.second, window_size);
  std::printf("Heap allocations after the lock: %s\n",
              std::to_string(heap().stats().alloc_count - at_lock).c_str());
  std::printf("Pool allocations after the lock: %s, peak %zu of %zu blocks\n",
              std::to_string(pool.alloc_count()).c_str(), pool.peak_blocks_used(),
              pool.block_count);
  for (std::size_t index = 0; index < app_heap::class_count; ++index) {
    std::printf("Heap class of %7zu bytes: peak %5zu of %5zu blocks\n", app_heap::block_size(index),
                heap().class_stats(index).peak_blocks_used, app_heap::block_count(index));
  }
}

}  // namespace

int main(int argc, char** argv) {
  char** const end = std::remove(argv + 1, argv + argc, std::string_view{"--violate"});
  if (end != argv + 2 || argv[1][0] == '-') {
    std::fputs("usage: steady_state [--violate] FILE\n", stderr);
    return 2;
  }
  if (!hardcap::global_new_in_effect()) {
    std::fputs("Something else has taken over new, so the counts would mean nothing.\n", stderr);
    return 1;
  }
  try {
    run(load(argv[1]), end != argv + argc);
    return 0;
  } catch (const hardcap::allocation_failure& failure) {
    std::fprintf(stderr, "%s is beyond this program's budget.\n%s\n", argv[1], failure.what());
  } catch (const std::exception& error) {
    std::fprintf(stderr, "Cannot load %s: %s\n", argv[1], error.what());
  }
  return 1;
}
