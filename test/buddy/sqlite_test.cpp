// SQLite with the buddy heap as its only memory.
#include <sqlite3.h>

#include "support/test.hpp"

namespace {

class sqlite_on_buddy {
 public:
  explicit sqlite_on_buddy(std::size_t bytes) : memory_(bytes), heap_{memory_.data(), bytes} {
    current = &heap_;
    sqlite3_mem_methods methods{};
    methods.xMalloc = [](int size) {
      return current->try_allocate(static_cast<std::size_t>(size));
    };
    methods.xFree = [](void* block) { current->deallocate(block, 1); };
    methods.xRealloc = [](void* block, int size) {
      return current->try_reallocate(block, current->usable_size(block),
                                     static_cast<std::size_t>(size));
    };
    methods.xSize = [](void* block) { return static_cast<int>(current->usable_size(block)); };
    methods.xRoundup = [](int size) { return size; };
    methods.xInit = [](void*) { return SQLITE_OK; };
    methods.xShutdown = [](void*) {};
    BOOST_REQUIRE(sqlite3_config(SQLITE_CONFIG_MALLOC, &methods) == SQLITE_OK);
  }

  // Returns SQLite's status, and shuts it down.
  int run(std::string& answer) {
    sqlite3* database = nullptr;
    int status = sqlite3_open(":memory:", &database);
    const auto collect = [](void* into, int /*columns*/, char** values, char** /*names*/) {
      *static_cast<std::string*>(into) += std::string{values[0]} + ";";
      return 0;
    };
    if (status == SQLITE_OK) status = sqlite3_exec(database, workload, collect, &answer, nullptr);
    sqlite3_close(database);
    sqlite3_shutdown();
    return status;
  }

  buddy_resource& heap() { return heap_; }

 private:
  static constexpr const char* workload = R"(
    CREATE TABLE item(id INTEGER PRIMARY KEY, name TEXT, square INTEGER);
    WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
      INSERT INTO item SELECT i, printf('item %05d', i), i * i FROM n;
    CREATE INDEX by_name ON item(name DESC);
    SELECT sum(square) FROM item;
    DELETE FROM item WHERE id % 2 = 0;
    SELECT count(*) FROM item a JOIN item b ON a.square = b.id;
    SELECT length(group_concat(name, '')) FROM item;
    PRAGMA integrity_check;)";

  static inline buddy_resource* current = nullptr;
  std::vector<char> memory_;
  buddy_resource heap_;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(sqlite)

BOOST_AUTO_TEST_CASE(a_workload_gives_the_right_answers) {
  sqlite_on_buddy database{4 << 20};
  std::string answer;
  BOOST_TEST(database.run(answer) == SQLITE_OK);
  // The sum of 5,000 squares; the odd numbers up to 70; 2,500 names of ten characters.
  BOOST_TEST(answer == "41679167500;35;25000;ok;");
  BOOST_TEST(database.heap().stats().alloc_count > 1000U);
  BOOST_TEST((database.heap().check_integrity() && database.heap().try_shutdown()));
}

BOOST_AUTO_TEST_CASE(a_small_cap_gives_nomem_and_leaks_nothing) {
  for (std::size_t cap = 2000; cap < 300'000; cap += cap / 2) {
    sqlite_on_buddy database{cap};
    std::string answer;
    BOOST_TEST(database.run(answer) == SQLITE_NOMEM);
    BOOST_TEST((database.heap().check_integrity() && database.heap().try_shutdown()));
  }
}

BOOST_AUTO_TEST_SUITE_END()
