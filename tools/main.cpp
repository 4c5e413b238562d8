// amore-run: turns the command line into a job, and a failure into an exit status.
#include <fmt/core.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <new>

#include "core/error.hpp"
#include "core/io/input.hpp"
#include "core/names.hpp"
#include "tools/job/job.hpp"
#include "tools/ranks/ranks.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

namespace fs = std::filesystem;

constexpr int kFailed = 1;
constexpr int kWrongInput = 2;

struct Arguments {
  std::vector<std::string> files;
  std::vector<std::string> assignments;  ///< KEY=VALUE
  bool quiet = false;
  bool alone = false;
  bool schema = false;
};

/// Editors save jobs as job.json.txt too, so the content counts as well as the name.
bool is_job_file(const fs::path& file) {
  if (lower_case(file.extension().string()) == ".json") return true;
  std::error_code ignored;
  if (!fs::is_regular_file(file, ignored)) return false;  // Reading a pipe would use it up.
  const std::string head = read_bytes(open_file(file), 64);
  const std::size_t first = head.find_first_not_of(std::string_view(" \t\r\n\0\xEF\xBB\xBF\xFE\xFF", 10));
  return first != head.npos && head[first] == '{';
}

/// `run` of `data/run.csv.gz`. A pattern gives no name of its own.
std::string plain_name(fs::path file) {
  if (lower_case(file.extension().string()) == ".gz") file = file.stem();
  const std::string name = file.stem().string();
  return name.find_first_of("*?[") == name.npos ? name : "amore";
}

Job make_job(Arguments arguments) {
  std::vector<std::string>& files = arguments.files;
  std::error_code absent;
  // The first word may be the task. A folder of that name is likely to hold the task's earlier results.
  if (!files.empty() && std::ranges::count(task_names(), files.front()) > 0 &&
      !fs::is_regular_file(files.front(), absent)) {
    arguments.assignments.insert(arguments.assignments.begin(), "task=" + files.front());
    files.erase(files.begin());
  }
  Job job{.source = "the command line", .output = "amore-results"};
  const bool from_file = !files.empty() && is_job_file(files.front());
  if (from_file) job = parse_job(read_file(files.front()), files.front());
  if (files.size() > (from_file ? 1 : 0)) {
    job.data.paths.assign(files.begin() + (from_file ? 1 : 0), files.end());
    std::ranges::replace(job.data.paths, fs::path("-"), fs::path("/dev/stdin"));
    job.given.try_emplace("data.path");
    if (!from_file) job.output = plain_name(files.front()) + "-results";
  }
  job.folder.clear();  // Paths on the command line are the shell's.
  for (const std::string& assignment : arguments.assignments) assign_key(job, assignment);
  // The default folder of `run.csv` is where its fit lies, whose results another task would replace.
  const fs::path model_folder = fs::is_directory(job.from, absent) ? job.from : job.from.parent_path();
  if (!job.has("output") && fs::equivalent(job.output, model_folder, absent)) job.output /= job.task;
  return job;
}

void declare_options(CLI::App& app, Arguments& arguments) {
  const auto assigning = [&](const std::string& flags, const std::string& prefix, const std::string& help) {
    const CLI::callback_t assign = [&arguments, prefix](const std::vector<std::string>& values) {
      for (const std::string& value : values) arguments.assignments.push_back(prefix + value);
      return true;
    };
    return app.add_option(flags, assign, help)->take_all();
  };
  app.add_option("files", arguments.files, "A job, recordings, or a job and then its data. A task may come first")
      ->type_name("FILE");
  assigning("-t,--task", "task=", "What to do; see below")->type_name("TASK");
  assigning("-f,--from", "from=", "The model to work from")->type_name("MODEL");
  assigning("-o,--output", "output=", "The folder for the results")->type_name("FOLDER");
  assigning("-s,--set", "", "Set a job key, as in -s model.degree=3")->type_name("KEY=VALUE");
  app.add_flag("-q,--quiet", arguments.quiet, "Show only results and warnings");
  app.add_flag("--alone", arguments.alone, "Under mpirun or srun, have each rank do its own job");
  app.add_flag("--schema", arguments.schema, "Print the JSON Schema of a job, with every key, and exit");
  app.set_version_flag("--version", "amore-run " AMORE_VERSION);
  app.footer("Tasks:\n" + task_help() +
             "\nExamples:\n"
             "  amore-run job.json\n"
             "  amore-run recording.csv -s data.states=l,v -s model.degree=3\n"
             "  amore-run generate -o hopper && amore-run hopper/data.csv\n"
             "\nExit status: 0 done, 2 the job or the data is wrong, 1 anything else.");
}

/// Replaces `ranks` if there are others to join.
int run(int argc, char** argv, std::unique_ptr<Ranks>& ranks) {
  CLI::App app("Finds the modes of a switching system, a sparse ODE for each, and when they switch.", "amore-run");
  Arguments arguments;
  declare_options(app, arguments);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kWrongInput;
  }
  const bool shares = among_ranks() && !arguments.alone;
  if (auto joined = shares ? join_ranks() : nullptr) ranks = std::move(joined);
  using enum Console::Shows;
  Console console(!ranks->leads() ? nothing : arguments.quiet ? results_and_warnings : all);
  if (shares && ranks->size() == 1) {
    console.warn(
        "this build has no MPI, or not the launcher's, so each rank does its whole job; --alone asks for that");
  }
  if (arguments.schema) {
    console.print(job_schema());
  } else if (arguments.files.empty() && arguments.assignments.empty()) {
    std::fputs(app.help().c_str(), stderr);
    return kWrongInput;
  } else {
    Job job = make_job(arguments);
    job.comm = ranks.get();
    job.fit.train.gpu = ranks->place_on_machine();
    require_one_job(job);
    run_job(job, console);
  }
  return 0;
}

template <class Work>
ExitStatus status_of(Work work) {
  try {
    return {work()};
  } catch (const InputError& error) {
    return {kWrongInput, error.what()};
  } catch (const std::bad_alloc&) {
    return {kFailed, "out of memory"};
  } catch (const std::exception& error) {
    return {kFailed, error.what()};
  }
}

/// By default GCC's idle threads spin for milliseconds. On a shared machine that takes the core from the very thread
/// that they wait for. This runs before OpenMP reads its settings, and yields to the user's.
[[gnu::constructor(101)]] void shorten_idle_spins() {
  if (std::getenv("OMP_WAIT_POLICY") == nullptr) setenv("GOMP_SPINCOUNT", "3000", 0);
}

}  // namespace
}  // namespace amore

int main(int argc, char** argv) {
  // A file past the size limit then fails like a full disk, with a message and with nothing left behind.
  std::signal(SIGXFSZ, SIG_IGN);
  std::ios::sync_with_stdio(false);
  auto ranks = std::make_unique<amore::Ranks>();
  const amore::ExitStatus own = amore::status_of([&] { return amore::run(argc, argv, ranks); });
  const amore::ExitStatus agreed = ranks->finish(own);
  if (ranks->leads() && !agreed.message.empty()) std::fprintf(stderr, "amore-run: %s\n", agreed.message.c_str());
  return agreed.status;
}
