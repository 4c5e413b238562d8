#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "models/model/monitor.hpp"

namespace amore {

struct LossPoint {
  std::size_t step = 0;
  double training = 0;
  double held_out = 0;  ///< NaN where it was not measured.
};

/// Keeps what a fit says for its results, and passes it on.
class FitLog : public Monitor {
 public:
  explicit FitLog(Monitor& listener) : listener_(listener) {}

  void progress(std::string_view stage, double done) override { listener_.progress(stage, done); }
  void loss(std::size_t step, double training, double held_out) override {
    losses.push_back({step, training, held_out});
  }
  void note(const std::string& text) override {
    notes.push_back(text);
    listener_.note(text);
  }

  std::vector<LossPoint> losses;
  std::vector<std::string> notes;

 private:
  Monitor& listener_;
};

}  // namespace amore
