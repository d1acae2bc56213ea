// A pattern means the same function however a compiler, the demangler or the user spells it.
#include "support/test.hpp"
#include "tool/symbols/function_name.hpp"

namespace {

using tool::function_pattern;

bool names(const char* pattern, const std::string& function) {
  return function_pattern{pattern, function_pattern::scopes::outer_ones_optional}.matches(function);
}

}  // namespace

BOOST_AUTO_TEST_SUITE(check_patterns)

BOOST_AUTO_TEST_CASE(these_match) {
  const std::vector<std::pair<const char*, const char*>> cases{
      {"Loop::step(int)", "void robot::Loop<float>::step<3ul>(int) const"},
      {"Loop<float>::step", "void robot::Loop<float>::step<3ul>(int) const"},
      {"void Loop::step<3>(int) const", "void robot::Loop<float>::step<3ul>(int) const"},
      {"step(const Log &, unsigned long)",
       "(anonymous namespace)::step(Log const&, long unsigned int)"},
      {"step(const std::vector<const char*>&)", "step(std::vector<char const*> const&)"},
      {"step(unsigned)", "step(unsigned int)"},
      {"step(void)", "step()"},
      {"step(int)", "step"},
      {"name", "robot::name[abi:cxx11]()"},
      {"Loop::operator ()", "Loop::operator()(int)"},
      {"Loop::operator<<(int)", "Loop::operator<<(int)"},
      {"Loop::operator bool", "Loop::operator bool() const"},
      {"Loop::~Loop", "Loop<int>::~Loop()"},
      {"main::{lambda}::operator()", "main::{lambda(int)#2}::operator()(int) const"},
      {"main::{lambda}::operator()", "main::$_0::operator()(int) const"},
      {"main::{lambda#2}::*", "main::{lambda(int)#2}::operator()(int) const"},
      {"(anonymous namespace)::*", "(anonymous namespace)::step()"},
      {"robot::step", "robot::(anonymous namespace)::step()"},
      {"robot::*", "std::vector<int> robot::Loop::history()"}};
  for (const auto& [pattern, function] : cases) BOOST_TEST(names(pattern, function), pattern);
}

BOOST_AUTO_TEST_CASE(these_do_not) {
  const std::vector<std::pair<const char*, const char*>> cases{
      {"step", "Loop::stepper()"},
      {"step", "step(int)::{lambda()#1}::operator()() const"},
      {"(anonymous namespace)::*", "step()"},
      {"*(int)", "main"},
      {"step(int)", "step(long)"},
      {"step(char)", "step(signed char)"},
      {"step(long)", "step(long long)"},
      {"step(int) const", "Loop::step(int)"},
      {"Loop<int>::step", "Loop<float>::step()"},
      {"robot::*", "robot::Log make<robot::Log>(robot::Log)"}};
  for (const auto& [pattern, function] : cases) BOOST_TEST(!names(pattern, function), pattern);
}

BOOST_AUTO_TEST_CASE(clones_and_coroutine_bodies_have_the_name_of_their_source) {
  for (const char* symbol :
       {"_ZN4Loop4stepEi.constprop.0.isra.0", "_ZN4Loop4stepEi.resume", "_ZN4Loop4stepEi@@V1",
        "_ZN4Loop4stepEPZNS_4stepEiE21_ZN4Loop4stepEi.Frame.actor.cold"}) {
    BOOST_TEST(tool::demangled(symbol) == "Loop::step(int)");
  }
}

BOOST_AUTO_TEST_CASE(a_return_type_cannot_hide_the_name) {
  BOOST_TEST(tool::demangled("_Z4stepILi1EENSt9enable_ifIXltT_Li5EEvE4typeEv") == "step<1>()");
  BOOST_TEST(tool::demangled("_Z4stepIiEPFviEv") == "step<int>()");
}

BOOST_AUTO_TEST_SUITE_END()
