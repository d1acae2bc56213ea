// A 1 kHz control loop with five strays, one of which happens once. It knows nothing of hardcap.
// The tests find each stray's line by its comment.
#include <pthread.h>

#include <chrono>
#include <functional>
#include <string>
#include <thread>
#include <vector>

#include <spdlog/sinks/null_sink.h>
#include <spdlog/spdlog.h>
#include <yaml-cpp/yaml.h>
#include <Eigen/Core>

namespace robot {

constexpr const char* long_name = "a_name_that_is_rather_long";

class Controller {
 public:
  Controller()
      : settings_{YAML::Load("{gain: 0.5, a_name_that_is_rather_long: 7}")},
        log_{spdlog::null_logger_st("control")} {
    log_->set_level(spdlog::level::info);
    history_.reserve(200);
  }

  void step(int tick) {
    const Eigen::VectorXd error = target_ - state_;  // line: eigen
    state_ += 0.5 * error;
    history_.push_back(state_[0]);                                      // line: once
    if (tick % 10 == 0) log_->info("{:>600}", state_[0]);               // line: spdlog
    if (tick % 50 == 0) state_[1] = settings_[long_name].as<double>();  // line: yaml
    const std::array<double, 8> copy{};
    on_done_ = [this, copy] { state_[2] += copy[0]; };  // line: function
    on_done_();
  }

 private:
  YAML::Node settings_;
  std::shared_ptr<spdlog::logger> log_;
  Eigen::VectorXd target_ = Eigen::VectorXd::Ones(6);
  Eigen::VectorXd state_ = Eigen::VectorXd::Zero(6);
  std::vector<double> history_;
  std::function<void()> on_done_;
};

}  // namespace robot

int main() {
  robot::Controller controller;
  std::thread{[&controller] {
    pthread_setname_np(pthread_self(), "control");
    for (int tick = 0; tick < 300; ++tick) {
      controller.step(tick);
      std::this_thread::sleep_for(std::chrono::milliseconds{1});  // The loop's period.
    }
  }}.join();
}
