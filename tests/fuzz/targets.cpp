// libFuzzer targets for the parsers that we wrote; AMORE_FUZZ names the one to run. Any input may be refused with an
// InputError. Anything else that is thrown, and any broken promise about what was accepted, is a fault.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <sstream>

#include "core/error.hpp"
#include "core/expression.hpp"
#include "core/formats/arrays.hpp"
#include "core/formats/bvh.hpp"
#include "core/formats/text.hpp"
#include "core/formats/workbook.hpp"
#include "core/io/encoding.hpp"
#include "core/library.hpp"
#include "core/recording/live.hpp"
#include "core/recording/recording.hpp"
#include "models/model/model_file.hpp"
#include "tools/job/job.hpp"

namespace amore::fuzz {
namespace {

void expect(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "broken promise: %s\n", promise);
  std::abort();
}

void check(const Recording& recording) {
  const Dataset& data = recording.data;
  std::size_t rows = 0;
  for (const Series& series : data.series) {
    expect(series.begin == rows && series.length > 0, "series follow one another");
    expect(std::is_sorted(data.time.begin() + series.begin, data.time.begin() + series.end()), "time never falls");
    rows = series.end();
  }
  expect(rows == data.rows() && rows == recording.data_row.size(), "every input row has a data row");
  expect(std::ranges::all_of(data.time, [](double time) { return std::isfinite(time); }), "times are finite");
  expect(std::ranges::none_of(data.values.flat(), [](double value) { return std::isinf(value); }), "no infinities");
  expect(std::ranges::all_of(data.states, is_utf8), "names are UTF-8");
  describe(recording);
}

/// The input's length picks the settings, so that the seeds can be plain files.
DataSettings settings_for(std::string_view bytes) {
  const DataSettings choices[] = {{},
                                  {.states = {"x"}, .labels = "mode"},
                                  {.time = "t", .states = {"x", "y"}, .repeated_times = "rounded"},
                                  {.date_order = "mdy", .decimal = ",", .header_line = 1, .missing = {"9"}}};
  return choices[bytes.size() % std::size(choices)];
}

void table(std::string_view bytes) {
  const DataSettings settings = settings_for(bytes);
  check(make_recording(read_text_table(open_memory(bytes), "fuzz", settings), settings));
}

void live(std::string_view bytes) {
  std::istringstream stream{std::string(bytes)};
  LiveReader reader(stream, "fuzz", {.states = {"x"}});
  for (Sample sample; reader.next(sample);)
    expect(sample.values.size() == 1 && std::isfinite(sample.time), "a whole sample");
}

void npy(std::string_view bytes) {
  DataSettings settings;
  if (bytes.size() % 2 == 1) settings.axes = {"series", "time", "state"};
  check(make_recording(array_table(open_npy(open_memory(bytes), "fuzz"), settings), settings));
}

/// The input is a sheet, and after a NUL its styles.
void workbook(std::string_view bytes) {
  const std::size_t end = std::min(bytes.find('\0'), bytes.size());
  const auto member = [](std::string name, std::string_view text) {
    return ArchiveMember{std::move(name), [text] { return open_memory(text); }};
  };
  const Archive archive{
      member("xl/workbook.xml", R"(<workbook xmlns:r="r"><sheets><sheet name="a" r:id="i"/></sheets></workbook>)"),
      member("xl/_rels/workbook.xml.rels", R"(<Relationships><Relationship Id="i" Type="/worksheet" Target="s.xml"/>
        <Relationship Type="/sharedStrings" Target="sharedStrings.xml"/><Relationship Type="/styles" Target="styles.xml"/>
        </Relationships>)"),
      member("xl/sharedStrings.xml", "<sst><si><t>t</t></si><si><t>x</t></si></sst>"),
      member("xl/styles.xml", end < bytes.size() ? bytes.substr(end + 1) : "<styleSheet/>"),
      member("xl/s.xml", bytes.substr(0, end))};
  check(make_recording(read_workbook(archive, "fuzz", {}), {}));
}

void bvh(std::string_view bytes) {
  const auto frame_rate = bytes.size() % 2 == 1 ? std::optional(5.0) : std::nullopt;
  check(make_recording(read_bvh(open_memory(bytes), "fuzz", frame_rate), {}));
}

void expression(std::string_view bytes) {
  // What follows a line break is one more variable's name.
  const std::size_t end = std::min(bytes.find('\n'), bytes.size());
  const std::string text(bytes.substr(0, end));
  const Library library({"x", "y", std::string(bytes.substr(std::min(end + 1, bytes.size())))}, {2, {"sin"}, {text}});
  for (std::size_t p = 0; p < library.size(); ++p)
    expect(library.find(library.terms()[p].name) == p, "a term is found by its name");
  const Expression tree = parse_expression(text, library.variables());
  expect(parse_expression(to_text(tree, library.variables()), library.variables()) == tree,
         "a tree's text parses back");
  std::vector<double> features(library.size()), slopes(3 * library.size());
  library.evaluate(std::vector{0.5, -2.0, 0.0}, features, slopes);
}

void job(std::string_view bytes) { parse_job(bytes, "fuzz.json"); }

void model(std::string_view bytes) {
  const std::string text = model_text(parse_model(bytes, "fuzz"));
  try {
    expect(model_text(parse_model(text, "fuzz")) == text, "a saved model reloads exactly");
  } catch (const InputError& error) {
    expect(false, error.what());
  }
}

}  // namespace
}  // namespace amore::fuzz

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace amore::fuzz;
  static const std::map<std::string, void (*)(std::string_view)> targets{
      {"table", table}, {"layouts", table},         {"workbook", workbook}, {"live", live},  {"npy", npy},
      {"bvh", bvh},     {"expression", expression}, {"job", job},           {"model", model}};
  static const auto target = targets.at(std::getenv("AMORE_FUZZ") == nullptr ? "table" : std::getenv("AMORE_FUZZ"));
  try {
    target({reinterpret_cast<const char*>(data), size});
  } catch (const amore::InputError&) {
    return 0;  // A refusal is a right answer.
  }
  return 0;
}
