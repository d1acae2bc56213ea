// nlohmann/json parses and destroys iso_639-3.json on whichever global heap it is linked with.
// Usage: json [malloc:LIBRARY] [GOOGLE BENCHMARK FLAGS]
#include <fstream>
#include <sstream>
#include <thread>

#include <benchmark/benchmark.h>
#include <nlohmann/json.hpp>

#include "subjects.hpp"

namespace {

void parse_and_destroy(benchmark::State& state) {
  std::ostringstream file;
  file << std::ifstream{ISO_639_3}.rdbuf();
  const std::string text = file.str();
  for ([[maybe_unused]] auto step : state) {
    benchmark::DoNotOptimize(nlohmann::json::parse(text).size());
  }
}

}  // namespace

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (argc > 1 && bench::make_peer(argv[1]).heap == nullptr) return bench::status_unavailable;
  std::thread{[] {}}.join();
  benchmark::RegisterBenchmark("json", parse_and_destroy)->UseRealTime();
  benchmark::RunSpecifiedBenchmarks();
}
