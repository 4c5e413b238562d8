#include "core/dataset.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace amore {

constexpr std::array kOptionalTables{&Dataset::noise_gain, &Dataset::observed, &Dataset::input_slopes};

std::vector<std::string> Dataset::variables() const {
  std::vector<std::string> names = states;
  names.insert(names.end(), inputs.begin(), inputs.end());
  return names;
}

bool Dataset::complete(std::size_t row) const {
  return std::ranges::all_of(values.row(row), [](double value) { return std::isfinite(value); });
}

Dataset subset(const Dataset& data, std::span<const Series> pieces) {
  Dataset part{.states = data.states, .inputs = data.inputs, .units = data.units, .clock = data.clock};
  std::size_t rows = 0;
  for (const Series& piece : pieces) rows += piece.length;
  part.values = Matrix(rows, data.values.cols());
  for (const auto table : kOptionalTables) part.*table = Matrix(0, (data.*table).cols());
  std::size_t scene = 0;
  for (std::size_t i = 0; i < pieces.size(); ++i) {
    if (i > 0 && pieces[i].scene != pieces[i - 1].scene) ++scene;
    part.series.push_back({part.rows(), pieces[i].length, scene});
    const auto rows_of = [&](const auto& flat, std::size_t width) {
      return std::span(flat).subspan(pieces[i].begin * width, pieces[i].length * width);
    };
    const auto append = [](auto& to, auto from) { to.insert(to.end(), from.begin(), from.end()); };
    const auto copy = [&](const Matrix& from, Matrix& to) {
      to.resize_rows(std::max(to.rows(), part.rows() + pieces[i].length));
      std::ranges::copy(rows_of(from.flat(), from.cols()), to.row(part.rows()).begin());
    };
    copy(data.values, part.values);
    for (const auto table : kOptionalTables) {
      if (!(data.*table).empty()) copy(data.*table, part.*table);
    }
    if (!data.known_modes.empty()) append(part.known_modes, rows_of(data.known_modes, 1));
    append(part.time, rows_of(data.time, 1));
  }
  return part;
}

Dataset pooled(const Dataset& data, std::span<const Series> pieces) {
  const Communicator& comm = *data.comm;
  Dataset all = subset(data, pieces);
  if (comm.size() == 1) return all;
  all.time = comm.join(std::move(all.time));
  for (Matrix* table : {&all.values, &all.noise_gain, &all.observed, &all.input_slopes}) {
    const std::vector<double> cells = comm.join(std::vector(table->flat().begin(), table->flat().end()));
    table->resize_rows(all.rows());
    std::ranges::copy(cells, table->flat().begin());
  }
  all.known_modes = comm.join(std::move(all.known_modes));
  all.series = comm.join(std::move(all.series));
  Series opening;  // Of the rank whose series these are: its first row and scene.
  for (std::size_t s = 1; s < all.series.size(); ++s) {
    if (all.series[s].begin == 0) opening = {.begin = all.series[s - 1].end(), .scene = all.series[s - 1].scene + 1};
    all.series[s].begin += opening.begin;
    all.series[s].scene += opening.scene;
  }
  return all;
}

}  // namespace amore
