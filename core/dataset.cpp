#include "core/dataset.hpp"

#include <algorithm>
#include <cmath>

namespace amore {

std::vector<std::string> Dataset::variables() const {
  std::vector<std::string> names = states;
  names.insert(names.end(), inputs.begin(), inputs.end());
  return names;
}

bool Dataset::complete(std::size_t row) const {
  return std::ranges::all_of(values.row(row), [](double value) { return std::isfinite(value); });
}

Dataset subset(const Dataset& data, std::span<const Series> pieces) {
  Dataset part{.states = data.states, .inputs = data.inputs};
  std::size_t rows = 0;
  for (const Series& piece : pieces) rows += piece.length;
  part.values = Matrix(rows, data.values.cols());
  std::size_t scene = 0;
  for (std::size_t i = 0; i < pieces.size(); ++i) {
    if (i > 0 && pieces[i].scene != pieces[i - 1].scene) ++scene;
    part.series.push_back({part.rows(), pieces[i].length, scene});
    for (std::size_t row = pieces[i].begin; row < pieces[i].end(); ++row) {
      std::ranges::copy(data.values.row(row), part.values.row(part.rows()).begin());
      part.time.push_back(data.time[row]);
      if (!data.known_modes.empty()) part.known_modes.push_back(data.known_modes[row]);
    }
  }
  return part;
}

}  // namespace amore
