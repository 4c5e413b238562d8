// Runs amore-run as a user does: from a shell, in a folder of its own.
#pragma once

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <filesystem>
#include <map>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

#include "core/io/input.hpp"
#include "core/json.hpp"
#include "tests/catch.hpp"
#include "tests/scratch.hpp"

namespace amore::testing {

struct Exit {
  int status = 0;  ///< 128 plus the signal, if one ended it.
  std::string out;
  std::string err;
};

using Cells = std::vector<std::string>;

class Workplace : public Scratch {
 public:
  bool has(const std::string& name) const { return std::filesystem::exists(*this / name); }
  std::string read(const std::string& name) const { return read_file(*this / name); }
  Json json(const std::string& name) const { return Json::parse(read(name)); }
  std::vector<Cells> table(const std::string& name) const { return split(read(name)); }

  /// Every file under a folder, hidden ones too.
  std::map<std::string, std::string> contents(const std::string& name) const {
    std::map<std::string, std::string> files;
    for (const auto& entry : std::filesystem::directory_iterator(*this / name)) {
      files[entry.path().filename().string()] = read_file(entry.path());
    }
    return files;
  }

  /// `before` is a shell command such as a ulimit. Redirections among the arguments override the usual ones.
  pid_t start(const std::string& arguments, const std::string& before = "true") const {
    write(".err", "");
    std::string script = "cd \"$1\" && " + before + " && exec \"$0\" </dev/null >.out 2>.err " + arguments;
    std::string shell = "sh";
    std::string flag = "-c";
    std::string program = AMORE_RUN;
    std::string folder = (*this / "").string();
    const std::array<char*, 6> words{shell.data(), flag.data(), script.data(), program.data(), folder.data(), nullptr};
    // A test run in the background inherits an ignored interrupt, which amore-run would respect.
    std::signal(SIGINT, SIG_DFL);
    pid_t process = 0;
    REQUIRE(posix_spawnp(&process, "sh", nullptr, nullptr, words.data(), environ) == 0);
    return process;
  }

  Exit wait(pid_t process) const {
    int status = 0;
    REQUIRE(waitpid(process, &status, 0) == process);
    return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), read(".out"), read(".err")};
  }

  Exit run(const std::string& arguments, const std::string& before = "true") const {
    return wait(start(arguments, before));
  }

  Exit succeed(const std::string& arguments) const {
    Exit exit = run(arguments);
    INFO(arguments << "\n" << exit.err);
    REQUIRE(exit.status == 0);
    return exit;
  }

  /// For tables without quotes.
  static std::vector<Cells> split(const std::string& text) {
    std::vector<Cells> rows;
    std::istringstream lines(text);
    for (std::string line; std::getline(lines, line);) {
      std::istringstream cells(line + ',');
      rows.emplace_back();
      for (std::string cell; std::getline(cells, cell, ',');) rows.back().push_back(cell);
    }
    return rows;
  }

  static std::string join(const std::vector<Cells>& rows) {
    std::string text;
    for (const Cells& row : rows) {
      for (const std::string& cell : row) text += cell + ',';
      text.back() = '\n';
    }
    return text;
  }
};

/// Polls, for as long as even a slow machine could need.
template <class Condition>
bool eventually(Condition holds) {
  for (int tries = 0; tries < 60'000 && !holds(); ++tries) std::this_thread::sleep_for(std::chrono::milliseconds(2));
  return holds();
}

}  // namespace amore::testing
