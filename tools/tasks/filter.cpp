#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <iostream>
#include <limits>
#include <list>

#include "core/error.hpp"
#include "core/recording/live.hpp"
#include "models/assess/new_data.hpp"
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

  /// Throws InputError for a time that falls. If the next falls too, then the clock has restarted, or the row before
  /// them had a garbled time, and the series starts anew.
  const Reading& push(const Sample& sample) {
    Entry& entry = of(sample.series);
    entry.falls = sample.time < entry.time ? entry.falls + 1 : 0;
    if (entry.falls > 1) {
      entry.filter.restart();
      entry.falls = 0;
    }
    const std::span<const double> values = sample.values;
    const Reading& reading =
        entry.filter.push(sample.time, values.first(model_.recorded()), values.subspan(model_.recorded()));
    entry.time = sample.time;
    return reading;
  }

 private:
  static constexpr std::size_t kMost = 1024;
  struct Entry {
    Entry(std::string name, const Model& model) : series(std::move(name)), filter(model) {}
    std::string series;
    LiveFilter filter;
    double time = -std::numeric_limits<double>::infinity();
    int falls = 0;  ///< In a row.
  };

  Entry& of(const std::string& series) {
    const auto found = std::ranges::find(filters_, series, &Entry::series);
    if (found != filters_.end()) {
      filters_.splice(filters_.begin(), filters_, found);
    } else {
      if (filters_.size() == kMost) filters_.pop_back();
      filters_.emplace_front(series, model_);
    }
    return filters_.front();
  }

  const Model& model_;
  std::list<Entry> filters_;  ///< The latest first.
};

/// Checks the rows against the model in batches, and warns once if they stop fitting.
class MisfitWatch {
 public:
  MisfitWatch(const Model& model, const DataSettings& settings)
      : model_(model),
        batch_{.states = settings.states,
               .inputs = settings.inputs,
               .values = Matrix(0, settings.states.size() + settings.inputs.size())} {}

  void add(const Sample& sample, Console& console) {
    constexpr std::size_t kRows = 256;
    if (warned_) return;
    if (batch_.series.empty() || sample.series != series_ || sample.time < batch_.time.back())
      batch_.series.push_back({batch_.rows(), 0, batch_.series.size()});
    series_ = sample.series;
    ++batch_.series.back().length;
    batch_.time.push_back(sample.time);
    batch_.values.append_row(sample.values);
    if (batch_.rows() == kRows) check(console);
  }

  void check(Console& console) {
    if (batch_.series.empty()) return;
    for (const std::string& warning : likelihood_warnings(model_, batch_)) {
      console.warn(warning);
      warned_ = true;
    }
    batch_.series.clear();
    batch_.time.clear();
    batch_.values.resize_rows(0);
  }

 private:
  const Model& model_;
  Dataset batch_;
  std::string series_;
  bool warned_ = false;
};

/// So many bad lines in a row are no accident of the link.
constexpr std::size_t kMostFaults = 1000;

void write_reading(CsvWriter& csv, const Sample& sample, const Reading& reading) {
  for (const std::string& key : sample.keys) csv.text(key);
  csv.number(reading.mode);
  for (const double probability : reading.probabilities) csv.number(static_cast<float>(probability));
  for (const double value : reading.next) csv.number(value);
  csv.number(reading.surprise).end_row();
}

void filter_stream(const Model& model, const DataSettings& settings, std::istream& stream, const std::string& source,
                   Console& console) {
  LiveReader reader(stream, source, settings);
  CsvWriter csv([&](std::string_view row) { console.print(row); });
  std::vector<std::string> columns = reader.key_names();
  for (std::string& name : mode_columns(model)) columns.push_back(std::move(name));
  for (const std::string& state : settings.states) columns.push_back(state + "_next");
  columns.emplace_back("surprise");
  write_header(csv, columns);

  for (const std::string& warning : unit_warnings(model, reader.units())) console.warn(warning);
  MisfitWatch watch(model, settings);
  RecentFilters filters(model);
  Sample sample;
  std::size_t answered = 0, faults = 0;
  for (std::size_t row = 1;; ++row) {
    std::string place;  // The reader's errors name their own.
    try {
      if (!reader.next(sample)) break;
      place = fmt::format("{}, row {}: ", source, row);
      write_reading(csv, sample, filters.push(sample));
      watch.add(sample, console);
      ++answered;
      faults = 0;
    } catch (const InputError& error) {
      if (++faults == kMostFaults)
        throw InputError(fmt::format("{}{}; that makes {} bad lines in a row", place, error.what(), faults));
      console.warn(fmt::format("{}{}; the line is skipped", place, error.what()));
    }
  }
  if (answered == 0) throw InputError(source + ": no row could be read");
  watch.check(console);
}

}  // namespace

void run_filter(const Job& job, Console& console) {
  const Model model = load_model(job.from);
  const DataSettings settings = columns_for(model, job);
  for (const std::string& warning : verdict_warnings(model)) console.warn(warning);
  if (model.interactions) console.warn("the live filter follows each object by itself, without the interactions");
  if (settings.paths.empty()) return filter_stream(model, settings, std::cin, "standard input", console);

  if (settings.paths.size() > 1) job.fail("data.path", "the filter task follows one file or pipe");
  std::ifstream file(settings.paths.front(), std::ios::binary);
  if (!file) job.fail("data.path", "cannot open " + settings.paths.front().string());
  filter_stream(model, settings, file, settings.paths.front().string(), console);
}

}  // namespace amore
