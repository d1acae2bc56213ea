#define BOOST_TEST_MODULE hardcap
#include <boost/test/unit_test.hpp>
