#pragma once

#include <unistd.h>

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "models/model/monitor.hpp"

namespace amore::testing {

struct Interrupt : std::exception {};

struct Listener : Monitor {
  void progress(std::string_view /*stage*/, double /*done*/) override { on_progress(); }
  void loss(std::size_t /*step*/, double training, double /*held_out*/) override { losses.push_back(training); }
  void note(const std::string& text) override { notes += text; }

  std::function<void()> on_progress = [] {};
  std::vector<double> losses;
  std::string notes;
};

/// A path that is free, and is freed again.
struct ScratchFile {
  ~ScratchFile() { std::filesystem::remove(path); }

  static inline int count = 0;
  std::string path = std::filesystem::temp_directory_path() /
                     ("amore-checkpoint-" + std::to_string(getpid()) + "-" + std::to_string(count++));
};

}  // namespace amore::testing
