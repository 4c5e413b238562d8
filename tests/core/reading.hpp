// Writes small files of each format, and shows what was read from them.
#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <zip.h>

#include <map>
#include <string>
#include <vector>

#include "core/io/zip.hpp"
#include "core/recording/recording.hpp"
#include "tests/scratch.hpp"

namespace amore::testing {

using Texts = std::vector<std::string>;
using Numbers = std::vector<double>;

inline Recording read_as(const std::string& name, const std::string& bytes, DataSettings settings = {}) {
  const Scratch scratch;
  settings.paths = {scratch.write(name, bytes)};
  return read_recording(settings);
}

inline Recording read_text(const std::string& bytes, const DataSettings& settings = {}) {
  return read_as("run.csv", bytes, settings);
}

/// "t x y; t x y | t x y", with a bar between series.
inline std::string rows_of(const Recording& recording) {
  std::string text;
  for (const Series& series : recording.data.series) {
    for (std::size_t row = series.begin; row < series.end(); ++row) {
      if (row > 0) text += row == series.begin ? " | " : "; ";
      text += fmt::format("{:.12g} {:.12g}", recording.data.time[row], fmt::join(recording.data.values.row(row), " "));
    }
  }
  return text;
}

inline std::string warnings_of(const Recording& recording) {
  return fmt::format("{}", fmt::join(recording.notes.warnings, "\n"));
}

template <class T>
std::string bytes_of(const std::vector<T>& elements) {
  return {reinterpret_cast<const char*>(elements.data()), elements.size() * sizeof(T)};
}

inline std::string npy(const std::string& type, const std::string& shape, const std::string& elements,
                       bool fortran = false) {
  const std::string header =
      fmt::format("{{'descr': '{}', 'fortran_order': {}, 'shape': ({}), }}\n", type, fortran ? "True" : "False", shape);
  return std::string("\x93NUMPY\x01\x00", 8) + bytes_of<std::uint16_t>({static_cast<std::uint16_t>(header.size())}) +
         header + elements;
}

/// A tagged element of a version 5 MATLAB file.
inline std::string mat_element(std::int32_t type, const std::string& bytes) {
  return bytes_of<std::int32_t>({type, static_cast<std::int32_t>(bytes.size())}) + bytes +
         std::string(-bytes.size() % 8, '\0');
}

inline std::string mat_matrix(std::int32_t kind, const std::string& name, const std::vector<std::int32_t>& shape,
                              const std::string& body) {
  return mat_element(14, mat_element(6, bytes_of<std::int32_t>({kind, 0})) + mat_element(5, bytes_of(shape)) +
                             mat_element(1, name) + body);
}

inline std::string mat_doubles(const std::string& name, const std::vector<std::int32_t>& shape,
                               const Numbers& elements) {
  return mat_matrix(6, name, shape, mat_element(9, bytes_of(elements)));
}

inline std::string mat_file(const std::string& variables) {
  return fmt::format("{:124}", "MATLAB 5.0 MAT-file") + std::string("\0\1IM", 4) + variables;
}

}  // namespace amore::testing
