#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <list>

#include "core/error.hpp"
#include "core/recording/live.hpp"
#include "models/forecast/filter.hpp"
#include "tools/job/apply.hpp"
#include "tools/tasks/results.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore {
namespace {

/// A filter for each series seen lately. The number is bounded so that an endless stream takes constant memory.
class RecentFilters {
 public:
  explicit RecentFilters(const Model& model) : model_(model) {}

  LiveFilter& of(const std::string& series) {
    const auto found = std::ranges::find(filters_, series, &Entry::series);
    if (found != filters_.end()) {
      filters_.splice(filters_.begin(), filters_, found);
    } else {
      if (filters_.size() == kMost) filters_.pop_back();
      filters_.emplace_front(series, model_);
    }
    return filters_.front().filter;
  }

 private:
  static constexpr std::size_t kMost = 1024;
  struct Entry {
    Entry(std::string name, const Model& model) : series(std::move(name)), filter(model) {}
    std::string series;
    LiveFilter filter;
  };

  const Model& model_;
  std::list<Entry> filters_;  ///< The latest first.
};

void filter_stream(const Model& model, const DataSettings& settings, std::istream& stream, const std::string& source,
                   Console& console) {
  LiveReader reader(stream, source, settings);
  CsvWriter csv([&](std::string_view row) { console.print(row); });
  std::vector<std::string> columns = reader.key_names();
  for (std::string& name : mode_columns(model)) columns.push_back(std::move(name));
  for (const std::string& state : settings.states) columns.push_back(state + "_next");
  columns.emplace_back("surprise");
  write_header(csv, columns);

  RecentFilters filters(model);
  Sample sample;
  for (std::size_t row = 1; reader.next(sample); ++row) {
    const std::span<const double> values = sample.values;
    const std::size_t states = settings.states.size();
    try {
      const Reading& reading =
          filters.of(sample.series).push(sample.time, values.first(states), values.subspan(states));
      for (const std::string& key : sample.keys) csv.text(key);
      csv.number(reading.mode);
      for (const double probability : reading.probabilities) csv.number(static_cast<float>(probability));
      for (const double value : reading.next) csv.number(value);
      csv.number(reading.surprise).end_row();
    } catch (const InputError& error) {
      throw InputError(fmt::format("{}, row {}: {}", source, row, error.what()));
    }
  }
}

}  // namespace

void run_filter(const Job& job, Console& console) {
  const Model model = load_model(job.from);
  const DataSettings settings = columns_for(model, job);
  if (model.interactions) console.warn("the live filter follows each object by itself, without the interactions");
  if (settings.paths.empty()) return filter_stream(model, settings, std::cin, "standard input", console);

  if (settings.paths.size() > 1) job.fail("data.path", "the filter task follows one file or pipe");
  std::ifstream file(settings.paths.front(), std::ios::binary);
  if (!file) job.fail("data.path", "cannot open " + settings.paths.front().string());
  filter_stream(model, settings, file, settings.paths.front().string(), console);
}

}  // namespace amore
