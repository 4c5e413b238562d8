#pragma once

#include <chrono>
#include <csignal>
#include <string>
#include <string_view>
#include <vector>

#include "models/model/monitor.hpp"

namespace amore {

/// Results on standard output; progress and warnings on standard error, where a terminal gets a progress bar.
class Console : public Monitor {
 public:
  enum class Shows { all, results_and_warnings, nothing };
  explicit Console(Shows shows);
  ~Console() override;

  /// Throws std::system_error if standard output does not take it.
  void print(std::string_view text);
  void status(std::string_view line);
  void warn(std::string_view line);

  /// Throws once a CleanStop has caught a signal.
  void progress(std::string_view stage, double done) override;
  void note(const std::string& text) override;

 private:
  void erase_bar();

  Shows shows_;
  bool terminal_;
  bool bar_shown_ = false;
  std::string stage_;
  std::chrono::steady_clock::time_point drawn_;
};

/// While it lives, an interrupt, a termination request or a hang-up stops a fit at its next progress report, so that
/// it can save a checkpoint first. A second signal ends the process at once.
class CleanStop {
 public:
  CleanStop();
  CleanStop(const CleanStop&) = delete;
  CleanStop& operator=(const CleanStop&) = delete;
  ~CleanStop();

 private:
  std::vector<std::pair<int, struct sigaction>> before_;
};

}  // namespace amore
