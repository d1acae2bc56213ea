// Pools whose sizes come from a file such as budget.json. Usage: budget_from_file FILE
#include <fstream>
#include <iostream>
#include <vector>

#include <nlohmann/json.hpp>

#include <hardcap/block.hpp>

namespace {

// get<size_t>() alone would turn -1 into a huge number, and 1.5 into 1.
std::size_t whole_number(const nlohmann::json& entry, const std::string& key) {
  if (entry.at(key).is_number_unsigned()) return entry.at(key);
  throw std::invalid_argument{key + " must be a whole number, and is " + entry.at(key).dump()};
}

std::vector<hardcap::size_class> read_budget(const char* path) {
  std::ifstream file{path};
  if (!file) throw std::system_error{errno, std::generic_category()};
  const auto settings = nlohmann::json::parse(file, nullptr, true, /*ignore_comments=*/true);
  std::vector<hardcap::size_class> classes;
  for (const nlohmann::json& entry : settings.at("budget")) {
    classes.push_back({whole_number(entry, "count"), whole_number(entry, "size")});
  }
  return classes;
}

}  // namespace

int main(int argc, char** argv) {
  const char* path = argc > 1 ? argv[1] : "budget.json";
  try {
    const std::vector<hardcap::size_class> classes = read_budget(path);
    std::vector<char> buffer(hardcap::block_buffer_size(classes));
    hardcap::block_classes_resource heap{buffer.data(), buffer.size(), classes};
    heap.set_name("messages");
    heap.prefault();

    for (const hardcap::size_class& each : classes) {
      std::size_t fitted = 0;
      while (heap.try_allocate(each.size, 1) != nullptr) ++fitted;
      std::cout << fitted << " messages of " << each.size << " bytes fit\n";
    }
  } catch (const std::exception& error) {
    std::cerr << path << ": " << error.what() << '\n';
    return 2;
  }
}
