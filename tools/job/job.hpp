#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/data_settings.hpp"
#include "core/json.hpp"
#include "models/forecast/forecast.hpp"
#include "models/forecast/simulate.hpp"
#include "models/model/settings.hpp"
#include "models/systems/systems.hpp"

namespace amore {

/// A run from a given point on an even grid, for a simulation that has no data to follow.
struct StartSettings {
  std::vector<std::pair<std::string, double>> values;  ///< Of the states, and of the inputs, which stay as they are.
  std::optional<double> duration;
  std::optional<double> step;
};

struct SweepSettings {
  /// A job key, and the values to try for it.
  struct Axis {
    std::string key;
    std::vector<JsonView> values;
  };
  std::vector<std::uint64_t> seeds;
  std::vector<Axis> axes;
  double held_out = 0.2;
};

/// All that a job file can say. keys.cpp ties each key to its field here.
struct Job {
  std::string source = "the job";            ///< For messages.
  std::filesystem::path folder;              ///< What relative paths start from as they are read.
  std::map<std::string, std::string> given;  ///< The keys that were set, with their values as JSON.
  const Communicator* comm = &alone();       ///< The ranks that run it.

  std::string task = "fit";
  std::filesystem::path from;
  std::filesystem::path truth;
  std::filesystem::path output;
  bool report = true;

  DataSettings data;
  FitSettings fit;
  ForecastSettings forecast;
  std::optional<std::size_t> horizon;  ///< The rows to forecast after the context.
  SimulationSettings simulation;
  StartSettings start;
  GenerateSettings generate;
  std::vector<std::string> formats;
  std::string prefix;  ///< Of the names in an exported header.
  SweepSettings sweep;

  bool has(std::string_view key) const;
  /// Throws an InputError about a key.
  [[noreturn]] void fail(std::string_view key, std::string_view cause) const;
};

/// A job from the bytes of its file, in any encoding. `file` names it, and anchors its paths and its default output.
Job parse_job(std::string_view bytes, const std::filesystem::path& file);

/// Sets one key such as `model.degree`, or with an object each key of a section such as `model`.
void set_key(Job& job, std::string_view key, const JsonView& value);

/// Sets a key from `key=value` as it is typed in a shell, where quotes and the brackets of a list may be left out.
void assign_key(Job& job, std::string_view assignment);

/// The job's JSON Schema.
std::string job_schema();

}  // namespace amore
