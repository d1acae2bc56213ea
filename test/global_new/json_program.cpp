// Parses Debian's list of languages with nlohmann/json, and prints how many there are and the name
// of one. It knows nothing of hardcap: its heap is whatever it is linked with.
#include <cstdio>
#include <fstream>

#include <nlohmann/json.hpp>

int main() try {
  std::ifstream file{ISO_639_3};
  const nlohmann::json document = nlohmann::json::parse(file);
  for (const nlohmann::json& language : document.at("639-3")) {
    if (language.at("alpha_3").get_ref<const std::string&>() != "deu") continue;
    std::printf("%zu %s\n", document.at("639-3").size(),
                language.at("name").get_ref<const std::string&>().c_str());
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
