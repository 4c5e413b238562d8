// amore._core: the job library, for the Python package. Settings arrive as the JSON of a job, and every result that
// has a row for each input row is in the input's order.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <system_error>

#include "core/error.hpp"
#include "core/expression.hpp"
#include "core/formats/python.hpp"
#include "core/io/output.hpp"
#include "core/metrics.hpp"
#include "core/recording/recording.hpp"
#include "models/assess/new_data.hpp"
#include "models/forecast/filter.hpp"
#include "models/model/model_file.hpp"
#include "models/model/text.hpp"
#include "models/train/device.hpp"
#include "tools/export/code.hpp"
#include "tools/export/export.hpp"
#include "tools/job/apply.hpp"
#include "tools/job/fit_log.hpp"
#include "tools/python/kernels.hpp"
#include "tools/report/report.hpp"
#include "tools/tasks/summary.hpp"
#include "tools/tasks/tasks.hpp"

namespace amore::python {
namespace {

namespace nb = nanobind;

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Cells = std::variant<Vector<double>, Vector<std::int64_t>, std::vector<std::string>>;
using Columns = std::vector<std::pair<std::string, Cells>>;
template <class T>
using Array = nb::ndarray<nb::numpy, T>;

template <class T>
Array<T> to_array(std::vector<T> values, std::initializer_list<std::size_t> shape) {
  auto* kept = new std::vector<T>(std::move(values));
  const nb::capsule owner(kept, [](void* pointer) noexcept { delete static_cast<std::vector<T>*>(pointer); });
  return {kept->data(), shape, owner};
}

/// [input row, column] from the leading columns of `by_data_row`.
template <class T>
Array<T> in_input_order(const Recording& recording, std::span<const T> by_data_row, std::size_t columns) {
  const std::size_t stride = by_data_row.size() / recording.data.rows();
  std::vector<T> values;
  values.reserve(recording.data_row.size() * columns);
  for (const std::size_t row : recording.data_row) {
    values.insert(values.end(), &by_data_row[row * stride], &by_data_row[row * stride] + columns);
  }
  return to_array(std::move(values), {recording.data_row.size(), columns});
}

template <class T>
Array<T> in_input_order(const Recording& recording, const Array2<T>& by_data_row) {
  return in_input_order(recording, by_data_row.flat(), by_data_row.cols());
}

/// Runs `work` with the job's threads, while other Python threads go on.
template <class Work>
auto without_gil(const Job& job, Work work) {
  const nb::gil_scoped_release released;
  const ThreadLimit limit(job);
  return work();
}

/// Lets Python see to Ctrl-C and to the progress display. Taking the lock can mean a wait, so it is done seldom.
class Callback : public Monitor {
 public:
  explicit Callback(nb::handle show) : show_(show) {}

  void progress(std::string_view stage, double done) override {
    const auto now = std::chrono::steady_clock::now();
    if (stage == stage_ && now - called_ < std::chrono::milliseconds(50)) return;
    stage_ = stage;
    called_ = now;
    const nb::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
    show_(stage_, done);
  }

 private:
  nb::handle show_;
  std::string stage_;
  std::chrono::steady_clock::time_point called_;
};

Table to_table(const Columns& columns) {
  Table table{.files = {"the data"}, .origins = {{}}};
  for (const auto& [name, cells] : columns) {
    Column& column = table.columns.emplace_back(name);
    if (const auto* reals = std::get_if<Vector<double>>(&cells)) {
      column = Column(name, {reals->data(), reals->data() + reals->size()});
    } else if (const auto* integers = std::get_if<Vector<std::int64_t>>(&cells)) {
      for (const std::int64_t value : std::span(integers->data(), integers->size())) column.add_integer(value);
    } else {
      for (const std::string& text : std::get<std::vector<std::string>>(cells)) column.add_text(text);
    }
    if (column.size() != table.rows()) throw InputError("the data's columns differ in length");
  }
  return table;
}

/// From the columns or, without any, from the job's files; for a model, with its variables.
Recording read_input(const Job& job, const Columns& columns, const Model* model) {
  const DataSettings settings = model != nullptr ? columns_for(*model, job) : job.data;
  Table table = to_table(columns);
  return without_gil(
      job, [&] { return columns.empty() ? read_recording(settings) : make_recording(std::move(table), settings); });
}

/// The series of each input row, numbered from 0.
Array<int> series_of_rows(const Recording& recording) {
  std::vector<int> numbers(recording.data.rows());
  for (int s = 0; const Series& series : recording.data.series) std::fill_n(&numbers[series.begin], series.length, s++);
  return in_input_order<int>(recording, numbers, 1);
}

nb::tuple fit_model(const Job& job, const Recording& recording, nb::handle show) {
  Callback callback(show);
  FitLog log(callback);
  Fit fit = without_gil(job, [&] { return fit_job(job, recording.data, log); });
  const std::string summary = fit_summary(fit, recording.data, log.notes);
  return nb::make_tuple(std::move(fit.model), summary, log.notes);
}

nb::tuple segment_rows(const Model& model, const Job& job, const Recording& recording) {
  const Segmentation found = without_gil(job, [&] {
    const ChosenDevice chosen = choose_device(job.fit.train, load_of(model, recording.data));
    return segment_any(model, recording.data, chosen.device.get()).segmentation;
  });
  return nb::make_tuple(in_input_order<int>(recording, found.modes, 1), in_input_order(recording, found.posterior),
                        found.log_likelihood);
}

nb::tuple forecast_rows(const Model& model, const Job& job, const Recording& recording) {
  const Forecast found = without_gil(job, [&] { return forecast_any(model, recording.data, job.forecast); });
  return nb::make_tuple(in_input_order(recording, found.point), in_input_order(recording, found.lower),
                        in_input_order(recording, found.upper), found.blown_up);
}

/// One run from `start` [state], in which a latent state may be NaN, through `times` [row] and `inputs` [row * input].
nb::tuple simulate_run(const Model& model, const Job& job, const std::vector<double>& start,
                       const Vector<double>& times, const Vector<double>& inputs) {
  const std::size_t rows = times.size();
  const std::size_t width = model.measured_inputs().size();
  if (rows == 0 || start.size() != model.states || inputs.size() != rows * width) {
    throw InputError("the start, times and inputs do not fit the model");
  }
  Dataset data{.states = {model.state_names().begin(), model.state_names().end()},
               .inputs = {model.measured_inputs().begin(), model.measured_inputs().end()},
               .values = Matrix(rows, model.states + width, kEmptyCell),
               .time = {times.data(), times.data() + rows},
               .series = {{.length = rows}}};
  std::ranges::copy(start, data.values.row(0).begin());
  for (std::size_t row = 0; row < rows; ++row) {
    std::copy_n(inputs.data() + row * width, width, data.values.row(row).subspan(model.states).begin());
  }
  const Simulation run = without_gil(job, [&] { return simulate(model, data, job.simulation).front(); });
  nb::list events;
  for (const Event& event : run.events) events.append(nb::make_tuple(event.time, event.from, event.to));
  const std::span<const double> states = run.states.flat();
  const char* stop = run.stop == Stop::none ? "" : run.stop == Stop::blow_up ? "blow-up" : "chatter";
  return nb::make_tuple(to_array<double>({states.begin(), states.end()}, {run.modes.size(), model.states}),
                        to_array(run.modes, {run.modes.size()}), events, stop, run.stop_time);
}

/// [mode, equation, term]: the states' rates, and then the recorded states' feedthrough, which is 0 if there is none.
template <Matrix Mode::*Member>
Array<double> stacked(const Model& model) {
  const std::size_t equations = model.states + model.recorded();
  std::vector<double> values;
  for (const Mode& mode : model.modes) {
    Matrix table = mode.*Member;
    table.resize_rows(equations);
    values.insert(values.end(), table.flat().begin(), table.flat().end());
  }
  return to_array(std::move(values), {model.modes.size(), equations, model.library.size()});
}

/// (operation, operands...), with ("number", value) and ("variable", index) for leaves.
nb::tuple to_tree(const Expression& expression) {
  using Op = Expression::Op;
  if (expression.op == Op::number) return nb::make_tuple("number", expression.number);
  if (expression.op == Op::variable) return nb::make_tuple("variable", expression.variable);
  static const std::map<Op, std::string_view> kArithmetic{{Op::negate, "negate"},     {Op::add, "add"},
                                                          {Op::subtract, "subtract"}, {Op::multiply, "multiply"},
                                                          {Op::divide, "divide"},     {Op::power, "power"}};
  nb::list node;
  node.append(kArithmetic.contains(expression.op) ? kArithmetic.at(expression.op) : function_name(expression.op));
  for (const Expression& operand : expression.operands) node.append(to_tree(operand));
  return nb::tuple(node);
}

/// The file, and what it cannot hold.
nb::tuple export_bytes(const Model& model, std::string_view format, std::string_view prefix) {
  const auto formats = export_formats();
  const auto found = std::ranges::find(formats, format, &ExportFormat::name);
  if (found == formats.end()) throw InputError("there is no such format");
  if (!prefix.empty() && !is_plain_identifier(prefix))
    throw InputError("the prefix must be a letter, and then only letters, digits and underscores");
  const Export made = found->write(model, prefix);
  return nb::make_tuple(nb::bytes(made.bytes.data(), made.bytes.size()), made.limits);
}

/// [term, variable]: the library's derivatives at a point.
Array<double> linearize(const Model& model, const std::vector<double>& point) {
  if (point.size() != model.library.variables().size()) throw InputError("the point does not fit the model");
  std::vector<double> features(model.library.size()), slopes(features.size() * point.size());
  model.library.evaluate(point, features, slopes);
  return to_array(std::move(slopes), {features.size(), point.size()});
}

std::string report_on(const Model& model, const Job& job, const Recording& recording) {
  return without_gil(job, [&] {
    const Dataset& data = recording.data;
    const SceneSegmentation found = segment_any(model, data, nullptr);
    const Validation validation = validate(model, Residuals(model, data, found.segmentation.modes), false);
    const std::string headline = counted(model.modes.size(), "mode") + " with " + counted(count_terms(model), "term") +
                                 ", shown on " + size_text(data) + '.';
    return report_html({"AMORE", headline, model, new_data_warnings(model, data)},
                       {.model = model,
                        .data = data,
                        .segmentation = found.segmentation,
                        .validation = validation,
                        .interactions = model.interactions ? interaction_graph(data, found.edges) : Matrix{}});
  });
}

/// Leaves its results in the job's output folder.
void sweep_rows(const Job& job, const Recording& recording, nb::handle show) {
  Callback callback(show);
  Console console(Console::Shows::nothing);
  without_gil(job, [&] { sweep(job, recording.data, console, callback); });
}

void bind_model(nb::module_& module) {
  nb::class_<Model>(module, "Model")
      .def_static("load", load_model)
      .def("save", [](const Model& model, const std::filesystem::path& path) { write_file(path, model_text(model)); })
      .def("text", model_text)
      .def("__getstate__", model_text)
      .def("__setstate__",
           [](Model& model, const std::string& text) { new (&model) Model(parse_model(text, "the pickle")); })
      .def_prop_ro("timed", &Model::timed)
      .def_prop_ro("delays",
                   [](const Model& model) {
                     std::vector<double> delays;
                     for (std::size_t u = 0; u < model.measured_inputs().size(); ++u) delays.push_back(model.delay(u));
                     return delays;
                   })
      .def_prop_ro("variables", [](const Model& model) { return model.library.variables(); })
      .def_ro("states", &Model::states)
      .def_ro("latent", &Model::latent)
      .def_ro("time_step", &Model::time_step)
      .def_prop_ro("terms",
                   [](const Model& model) {
                     std::vector<std::string> names;
                     for (const Term& term : model.library.terms()) names.push_back(term.name);
                     return names;
                   })
      .def("coefficients", stacked<&Mode::coefficients>)
      .def("standard_errors", stacked<&Mode::standard_error>)
      .def("inclusion", stacked<&Mode::inclusion>)
      .def("tree", [](const Model& model, std::size_t term) { return to_tree(model.library.expression(term)); })
      .def("equations",
           [](const Model& model) {
             std::vector<std::vector<std::string>> lines(model.modes.size());
             for (std::size_t k = 0; k < lines.size(); ++k) {
               for (const std::size_t e : shown_equations(model, k)) lines[k].push_back(equation_text(model, k, e));
             }
             return lines;
           })
      .def("summary", model_summary)
      .def("export", export_bytes)
      .def_prop_ro(
          "reasons",
          [](const Model& model) { return model.verdict ? std::optional(model.verdict->reasons) : std::nullopt; })
      .def("misfits",
           [](const Model& model, const Job& job, const Recording& recording) {
             return without_gil(job, [&] { return new_data_warnings(model, recording.data); });
           })
      .def("linearize", linearize)
      .def("report", report_on)
      .def("segment", segment_rows)
      .def("forecast", forecast_rows)
      .def("simulate", simulate_run);
}

std::string serve_format(const std::vector<std::string>& arguments) {
  const nb::gil_scoped_acquire held;
  nb::list words;
  for (const std::string& argument : arguments) words.append(nb::bytes(argument.data(), argument.size()));
  const nb::bytes records(nb::module_::import_("amore._formats").attr("serve")(words));
  return {records.c_str(), records.size()};
}

nb::dict recording_columns(const Recording& recording) {
  nb::dict columns;
  for (const Column& column : plain_columns(recording)) {
    std::vector<double> cells(column.size());
    for (std::size_t row = 0; row < cells.size(); ++row) cells[row] = column.number(row);
    columns[nb::cast(column.name)] = to_array(std::move(cells), {column.size()});
  }
  return columns;
}

void bind_live_filter(nb::module_& module) {
  nb::class_<LiveFilter>(module, "LiveFilter")
      .def(nb::init<const Model&>(), nb::keep_alive<1, 2>())
      .def("restart", &LiveFilter::restart)
      .def("push",
           [](LiveFilter& filter, double time, const std::vector<double>& states, const std::vector<double>& inputs) {
             const Reading& reading = filter.push(time, states, inputs);
             return std::tuple(reading.mode, to_array(reading.probabilities, {reading.probabilities.size()}),
                               to_array(reading.next, {reading.next.size()}), reading.surprise);
           });
}

void bind_recording(nb::module_& module) {
  set_python_reader(serve_format);
  nb::class_<Recording>(module, "Recording")
      .def_prop_ro("facts", [](const Recording& recording) { return recording.notes.facts; })
      .def_prop_ro("warnings", [](const Recording& recording) { return recording.notes.warnings; })
      .def("columns", recording_columns)
      .def("series", series_of_rows)
      .def("times",
           [](const Recording& recording) { return in_input_order<double>(recording, recording.data.time, 1); })
      .def("values", [](const Recording& recording) { return in_input_order(recording, recording.data.values); });
  module.def("read", read_input, nb::arg(), nb::arg(), nb::arg().none());
}

nb::tuple generate_table(const Job& job) {
  const Generated made = without_gil(job, [&] { return generate(job.generate); });
  const std::span<const double> values = made.data.values.flat();
  std::vector<std::pair<std::size_t, std::size_t>> series;
  for (const Series& one : made.data.series) series.emplace_back(one.scene, one.length);
  return nb::make_tuple(made.data.states, series, to_array(made.data.time, {made.data.rows()}),
                        to_array<double>({values.begin(), values.end()}, {made.data.rows(), made.data.values.cols()}),
                        to_array(made.labels, {made.data.rows()}));
}

void translate_system_error(const std::exception_ptr& failure, void* /*unused*/) {
  try {
    std::rethrow_exception(failure);
  } catch (const std::system_error& error) {
    PyErr_SetObject(PyExc_OSError, nb::make_tuple(error.code().value(), error.what()).ptr());
  }
}

void bind_all(nb::module_& module) {
  module.attr("version") = AMORE_VERSION;
  const nb::exception<InputError> input_error(module, "InputError", PyExc_ValueError);
  nb::register_exception_translator(translate_system_error);

  nb::class_<Job>(module, "Job").def("__init__", [](Job* job, const std::string& text) {
    new (job) Job(parse_job(text, "the settings"));
  });
  bind_model(module);
  bind_live_filter(module);
  bind_recording(module);
  bind_kernels(module);
  module.def("fit", fit_model);
  module.def("sweep", sweep_rows);
  module.def("generate", generate_table);
  module.def("accuracy", [](const Vector<int>& labels, const Vector<int>& modes) {
    if (labels.size() != modes.size()) throw InputError("y must have a label for each row");
    return score_segmentation({labels.data(), labels.size()}, {modes.data(), modes.size()}).accuracy;
  });
}

}  // namespace
}  // namespace amore::python

NB_MODULE(_core, module) { amore::python::bind_all(module); }
