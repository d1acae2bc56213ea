// A program behaves under each command as it does alone.
#include <fcntl.h>
#include <sys/wait.h>
#include <sysexits.h>

#include <csignal>

#include "check_fixture.hpp"

namespace {

const words capping{HARDCAP, "run", "--cap", "8M", "--"};
const words checking{HARDCAP, "check", "--in", "work", "--"};
const words sizing{HARDCAP, "size", "--malloc", "--html", "/dev/null", "--"};

// A command in a process group of its own, whose program has said that it is ready.
class background_run {
 public:
  background_run(const words& command, const std::string& log) {
    std::array<int, 2> ends{};
    BOOST_REQUIRE(pipe(ends.data()) == 0);
    process = start_child([&] {
      setpgid(0, 0);
      dup2(ends[1], STDOUT_FILENO);
      dup2(open(log.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600), STDERR_FILENO);
      for (int number = 1; number < NSIG; ++number) std::signal(number, SIG_DFL);
      std::vector<char*> arguments;
      for (const std::string& each : command) arguments.push_back(const_cast<char*>(each.c_str()));
      arguments.push_back(nullptr);
      execvp(arguments[0], arguments.data());
    });
    close(ends[1]);
    output_ = ends[0];
    char ready = 0;
    BOOST_REQUIRE(read(output_, &ready, 1) == 1);
  }

  // All further output, which ends only when every process of the run has.
  std::string finish() {
    std::string text;
    for (char letter = 0; read(output_, &letter, 1) == 1;) text += letter;
    close(output_);
    waitpid(process, &status, 0);
    return text;
  }

  pid_t process;
  int status = 0;

 private:
  int output_;
};

std::pair<long, long> peaks_in(const outcome& result) {
  std::pair<long, long> kilobytes{};
  std::istringstream{result.out} >> kilobytes.first >> kilobytes.second;
  BOOST_TEST((kilobytes.first > 0 && kilobytes.second > 0));
  return kilobytes;
}

bool may_have_a_deadline() { return run({UNTIDY, "deadline"}).status != EX_NOPERM; }

}  // namespace

BOOST_FIXTURE_TEST_SUITE(undisturbed, check_fixture)

// Real-time signals queue up, so a second delivery could not hide behind the first.
BOOST_AUTO_TEST_CASE(a_signal_arrives_once_whoever_it_is_sent_to) {
  for (const words& command : {capping, checking, sizing}) {
    for (const bool is_to_group : {false, true}) {
      for (const int signal : {SIGHUP, SIGUSR1, SIGRTMIN + 1}) {
        background_run job{command + words{UNTIDY, "count", std::to_string(signal)}, path("log")};
        const int times = signal > SIGRTMIN ? 3 : 1;
        for (int sent = 0; sent < times; ++sent)
          kill(is_to_group ? -job.process : job.process, signal);
        kill(job.process, SIGRTMAX);
        BOOST_TEST(job.finish() == std::to_string(times),
                   command[1] << ' ' << signal << ' ' << is_to_group);
        BOOST_TEST(WIFEXITED(job.status));
        BOOST_TEST(!contains(read_file(path("log")), "partial"));
      }
    }
  }
}

BOOST_AUTO_TEST_CASE(run_ends_by_the_programs_signal_and_takes_it_along_when_killed) {
  for (const int signal : {SIGINT, SIGHUP, SIGKILL}) {
    background_run job{capping + words{UNTIDY, "serve"}, path("log")};
    kill(job.process, signal);
    job.finish();
    BOOST_TEST((WIFSIGNALED(job.status) && WTERMSIG(job.status) == signal));
  }
}

BOOST_AUTO_TEST_CASE(run_is_suspended_with_the_program) {
  background_run job{capping + words{UNTIDY, "serve"}, path("log")};
  kill(-job.process, SIGTSTP);
  BOOST_TEST((waitpid(job.process, &job.status, WUNTRACED) > 0 && WIFSTOPPED(job.status)));
  kill(-job.process, SIGCONT);
  kill(job.process, SIGTERM);
  job.finish();
  BOOST_TEST(job.status == 0);
}

BOOST_AUTO_TEST_CASE(run_follows_a_program_that_suspends_itself_or_will_not_be_suspended) {
  background_run itself{capping + words{"sh", "-c", "printf r; kill -STOP $$; printf done"},
                        path("log")};
  BOOST_TEST((waitpid(itself.process, &itself.status, WUNTRACED) > 0 && WIFSTOPPED(itself.status)));
  kill(itself.process, SIGCONT);
  BOOST_TEST(itself.finish() == "done");
  background_run deaf{capping + words{UNTIDY, "count", std::to_string(SIGTSTP)}, path("log")};
  kill(-deaf.process, SIGTSTP);
  kill(deaf.process, SIGRTMAX);
  BOOST_TEST(deaf.finish() == "1");
}

BOOST_AUTO_TEST_CASE(a_signal_to_the_parent_goes_to_the_commands_parent) {
  const words parent{"sh", "-c", R"(trap 'echo told' USR1; "$@"; echo $?)", "sh"};
  BOOST_TEST(run(parent + capping + words{"sh", "-c", "kill -USR1 $PPID"}).out == "told\n0\n");
}

// `sleep` stands for a server. The reader ends it, once it has seen the end of its output.
BOOST_AUTO_TEST_CASE(a_pipe_ends_when_the_program_closes_it) {
  const words pipeline{"sh", "-c", R"("$@" | { read -r server; cat; kill "$server"; })", "sh"};
  BOOST_TEST(ends_with_status(
      run(pipeline + capping + words{"sh", "-c", "echo $$; exec sleep 100 >&-"}), 0, "signal 15"));
}

BOOST_AUTO_TEST_CASE(a_crash_on_the_way_out_is_named_and_is_no_pass) {
  for (const words& command : {words{HARDCAP, "check", "--in", "rest", "--"}, sizing}) {
    background_run job{command + words{UNTIDY, "serve", "abort"}, path("log")};
    kill(job.process, SIGTERM);
    job.finish();
    BOOST_TEST(WEXITSTATUS(job.status) == (command == sizing ? 128 + SIGABRT : 125));
    BOOST_TEST(contains(read_file(path("log")), "crashed with signal 6 (Aborted)"));
  }
}

BOOST_AUTO_TEST_CASE(for_ends_a_server_with_a_whole_verdict) {
  const std::string duration = is_emulated ? "5s" : "1s";
  BOOST_TEST(
      ends_with_status(check({"--in", "rest", "--for", duration, "--", UNTIDY, "serve"}), 0));
  BOOST_TEST(findings()["partial"] == false);
  const words daemon{
      "--in", "rest", "--for", duration, "--wait", "--", "sh", "-c", R"("$0" serve & exit 3)",
      UNTIDY};
  BOOST_TEST(ends_with_status(check(daemon), 125, "exited with status 3, so"));
  // It runs only on the way out, so that is neither a stray nor evidence.
  BOOST_TEST(ends_with_status(check({"--in", "work", "--for", duration, "--", UNTIDY, "serve"}),
                              125, "not seen to run"));
  BOOST_TEST(findings()["strays"].empty());
  BOOST_TEST(ends_with_status(check({"--after", "2s", "--for", "1s", "--", UNTIDY}), 125,
                              "counts from the start"));
}

BOOST_AUTO_TEST_CASE(cancellation_passes_through) {
  for (const words& command : {capping, sizing, {HARDCAP, "check", "--thread", "audio", "--"}})
    BOOST_TEST(ends_with_status(run(command + words{UNTIDY, "cancel"}), 0));
}

BOOST_AUTO_TEST_CASE(a_fiber_needs_under_2_kib_for_a_refusal_too, *unless_counting_lines()) {
  for (const words& command : {capping,
                               checking,
                               sizing,
                               {HARDCAP, "run", "--cap", "8M", "--policy", "thread_safe", "--"}}) {
    const outcome result = run(command + words{UNTIDY, "fiber"});
    BOOST_TEST(ends_with_status(result, command == checking ? 1 : 0,
                                command[1] == "run" ? "refused allocation" : ""));
    BOOST_TEST(std::stoi(result.out) < 1900, command[1] << " took " << result.out);
  }
}

BOOST_AUTO_TEST_CASE(nothing_is_written_to_a_file_that_took_the_place_of_standard_error) {
  BOOST_TEST(ends_with_status(run(capping + words{UNTIDY, "reuse", path("data"), "1"}), 0,
                              "untidy_program.cpp:"));
  BOOST_TEST(ends_with_status(run(capping + words{UNTIDY, "reuse", path("data"), "2"}),
                              128 + SIGABRT, "bad pointer"));
  BOOST_TEST(read_file(path("data")) == "");
  BOOST_TEST(
      run(words{"sh", "-c", R"("$@" 2>&-)", "sh"} + capping + words{UNTIDY, "fiber"}).status == 0);
}

BOOST_AUTO_TEST_CASE(mallinfo2_describes_the_capped_heap) {
  BOOST_TEST(ends_with_status(run(capping + words{UNTIDY, "figures"}), 0));
}

BOOST_AUTO_TEST_CASE(a_deep_bound_plug_in_is_refused_before_it_can_crash) {
  const outcome result = run(capping + words{UNTIDY, "deep", STRAY_PLUG_IN});
  BOOST_TEST(ends_with_status(result, 125, "RTLD_DEEPBIND"));
  BOOST_TEST(contains(result.err, "not allowed to go on"));
}

BOOST_AUTO_TEST_CASE(a_plug_in_that_is_overwritten_keeps_its_names) {
  std::filesystem::copy_file(STRAY_PLUG_IN, path("live.so"));
  BOOST_TEST(strays({"--in", "entry", "--", UNTIDY, "overwrite", path("live.so")}) ==
             at(1, "plug_in", "../linking/stray_plug_in.cpp"));
}

BOOST_AUTO_TEST_CASE(silent_callers_hold_up_no_one) {
  const words few_files{"sh", "-c", R"(ulimit -n 300; exec "$@")", "sh"};
  BOOST_TEST(ends_with_status(run(few_files + words{HARDCAP, "check", "--in", "entry", "--", UNTIDY,
                                                    "silence", STRAY_PLUG_IN}),
                              1, "1 stray"));
}

BOOST_AUTO_TEST_CASE(memory_grows_neither_with_thread_names_nor_with_dlclose,
                     *unless_counting_lines() * unless_emulated()) {
  for (const auto& [action, few, many] :
       {std::tuple{"names", "1000", "50000"}, {"reload", "10", "500"}}) {
    const words program{"--in", "work", "--in", "main", "--", UNTIDY, action};
    const auto [tool, own] = peaks_in(check(program + words{few, STRAY_PLUG_IN}));
    const auto [tool_later, own_later] = peaks_in(check(program + words{many, STRAY_PLUG_IN}));
    BOOST_TEST(tool_later < tool + 1024, action);
    BOOST_TEST(own_later < own + 1024, action);
  }
}

BOOST_AUTO_TEST_CASE(a_deadline_thread_is_real_time,
                     *only_where(may_have_a_deadline, "no SCHED_DEADLINE")) {
  BOOST_TEST(ends_with_status(check({"--realtime", "--", UNTIDY, "deadline"}), 1, "1 stray"));
}

BOOST_AUTO_TEST_SUITE_END()
