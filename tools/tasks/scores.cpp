#include "tools/tasks/scores.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "core/io/encoding.hpp"
#include "core/io/input.hpp"
#include "core/names.hpp"
#include "core/statistics.hpp"
#include "tools/tasks/summary.hpp"

namespace amore {
namespace {

TrueMode::Equations read_true_equations(const JsonView& json) {
  TrueMode::Equations equations;
  for (const auto& [state, equation] : json.members()) {
    for (const auto& [term, value] : equation.members()) equations[state][term] = value.number();
  }
  return equations;
}

/// Puts the true and the found coefficients over one set of terms: the library's, and then the true ones it lacks.
EquationScores score_equations(const Truth& truth, const Model& model, std::span<const int> labels,
                               std::span<const int> mode_of_label, const Communicator& comm) {
  std::size_t terms = model.library.size();
  std::map<std::string, std::size_t> column;
  const auto add_columns = [&](const TrueMode::Equations& equations) {
    for (const auto& [state, equation] : equations) {
      for (const auto& [term, value] : equation) {
        if (column.contains(term)) continue;
        const std::optional<std::size_t> known = model.library.find(term);
        column[term] = known ? *known : terms++;
      }
    }
  };
  for (const TrueMode& mode : truth) {
    add_columns(mode.rates);
    add_columns(mode.feedthrough);
  }
  const Matrix zeros(model.states + model.recorded(), terms);
  std::vector<Matrix> wanted(truth.size(), zeros);
  std::vector<Matrix> found(model.modes.size(), zeros);
  for (std::size_t e = 0; e < zeros.rows(); ++e) {
    for (std::size_t k = 0; k < found.size() && e < model.equations(); ++k) {
      std::ranges::copy(model.modes[k].coefficients.row(e), found[k].row(e).begin());
    }
    for (std::size_t label = 0; label < truth.size(); ++label) {
      const TrueMode::Equations& equations = e < model.states ? truth[label].rates : truth[label].feedthrough;
      const auto equation = equations.find(model.state_names()[e % model.states]);
      if (equation == equations.end()) continue;
      for (const auto& [term, value] : equation->second) wanted[label](e, column[term]) = value;
    }
  }

  EquationScores scores{.rer = coefficient_error(wanted, found, labels, mode_of_label, comm)};
  for (std::size_t label = 0; label < mode_of_label.size(); ++label) {
    const auto got = (mode_of_label[label] < 0 ? zeros : found[mode_of_label[label]]).flat();
    for (std::size_t i = 0; i < got.size(); ++i) scores.wrong_terms += (got[i] == 0) != (wanted[label].flat()[i] == 0);
  }
  return scores;
}

/// A score that could not be taken is null.
Json score_json(double score) { return std::isfinite(score) ? Json(score) : Json(); }

Json validation_json(const Model& model, const Validation& validation) {
  Json states = Json::object();
  for (std::size_t m = 0; m < model.recorded(); ++m) {
    Json& state = states[model.state_names()[m]] = {{"fit", score_json(validation.model.fit[m])},
                                                    {"linear_fit", score_json(validation.linear.fit[m])},
                                                    {"hold_fit", score_json(validation.hold.fit[m])},
                                                    {"rmse", score_json(validation.model.rmse[m])}};
    const Correlations& found = validation.correlations[m];
    if (found.own.empty()) continue;
    state.update({{"autocorrelation", found.own}, {"input_correlation", Json::object()}, {"bound", found.bound}});
    for (std::size_t u = 0; u < found.inputs.size(); ++u)
      state["input_correlation"][model.input_names()[u]] = found.inputs[u];
  }
  return states;
}

Json rivals_json(const Fit& fit) {
  Json rivals = Json::array();
  for (std::size_t i = 0; i < fit.rivals.size(); ++i) {
    const Rival& rival = fit.rivals[i];
    rivals.push_back({{"file", rival_file(i)},
                      {"move", rival.move},
                      {"modes", rival.model.modes.size()},
                      {"terms", count_terms(rival.model)},
                      {"error", score_json(fit.validation.rival_errors[i])},
                      {"score", score_json(rival.score)},
                      {"kept", rival.kept}});
  }
  return rivals;
}

}  // namespace

Truth read_truth(const Job& job, const Recording& recording) {
  if (job.truth.empty()) return {};
  const std::string name = job.truth.string();
  const std::vector<JsonView> modes = JsonView::parse(decode_text(read_file(job.truth), name), name)["modes"].items();
  const bool labelled = !job.data.labels.empty();
  if (!labelled && modes.size() != 1) job.fail("truth", "to score several modes, name data.labels too");

  Truth truth;
  for (const std::string& label : labelled ? recording.label_names : std::vector<std::string>{"0"}) {
    std::size_t k = 0;
    while (k < modes.size() && std::to_string(k) != label) ++k;
    if (k == modes.size()) {
      job.fail("truth", fmt::format("the label {} is not the number of one of its modes", in_quotes(label)));
    }
    const JsonView equations = modes[k]["equations"];
    for (const std::string& state : recording.data.states) static_cast<void>(equations[state]);
    truth.push_back({.rates = read_true_equations(equations)});
    if (const auto added = modes[k].find("feedthrough")) {
      truth.back().feedthrough = read_true_equations((*added)["equations"]);
    }
  }
  return truth;
}

ModeScores score_modes(const Recording& recording, const Model& model, const Segmentation& found, const Truth& truth) {
  const Dataset& data = recording.data;
  const double rows = data.comm->sum(static_cast<double>(data.rows()));
  const bool labelled = data.comm->any(!recording.labels.empty());
  ModeScores scores{.rows = static_cast<std::size_t>(rows), .log_likelihood = found.log_likelihood / rows};
  if (!labelled && truth.empty()) return scores;
  std::vector<int> labels = recording.labels;
  labels.resize(data.rows(), 0);
  for (const Series& series : data.series) labels[series.begin] = -1;
  const SegmentationScores matched = score_segmentation(labels, found.modes, *data.comm);
  if (labelled) scores.segmentation = matched;
  if (!truth.empty()) scores.equations = score_equations(truth, model, labels, matched.mode_of_label, *data.comm);
  return scores;
}

ForecastComparison compare_forecast(const Model& model, const Dataset& data, const Forecast& forecast,
                                    const ForecastSettings& settings) {
  const std::size_t states = forecast.point.cols();
  ForecastComparison scores{.states = data.states};
  scores.states.resize(states);
  Matrix actual(data.rows(), states, kEmptyCell);
  Matrix held = actual;
  Matrix point = forecast.point;
  const auto bounded = [&](std::size_t row, std::size_t m) {
    return std::isfinite(forecast.upper(row, m) - forecast.lower(row, m));
  };
  Moments unbounded;
  for (std::size_t m = 0; m < states; ++m) {
    const Wrap wrap = model.wrap(m);
    std::size_t known = 0;
    double covered = 0;
    for (const Series& series : data.series) {
      double last = kEmptyCell;
      for (std::size_t row = series.begin; row < series.end(); ++row) {
        const double value = data.values(row, m);
        const bool given = std::isnan(point(row, m));
        if (!given) unbounded.add(bounded(row, m) ? 0 : 1);
        if (std::isnan(value)) continue;
        if (!given && !std::isnan(last)) {
          actual(row, m) = value;
          held(row, m) = last + wrap.towards(last, value);
          const double turns = wrap.towards(point(row, m), value);
          point(row, m) += turns;
          ++known;
          covered +=
              bounded(row, m) && forecast.lower(row, m) + turns <= value && value <= forecast.upper(row, m) + turns;
        }
        if (given || settings.kind == ForecastSettings::Kind::one_step) last = value;
      }
    }
    scores.rows = std::max(scores.rows, known);
    scores.coverage.push_back(known > 0 ? covered / static_cast<double>(known) : kEmptyCell);
  }
  scores.unbounded = unbounded.mean();
  scores.model = score_forecast(actual, point, data.series);
  scores.hold = score_forecast(actual, held, data.series);
  return scores;
}

std::string scores_text(const ModeScores& scores) {
  std::string text;
  if (const auto& s = scores.segmentation) {
    text += fmt::format("Against the labels: accuracy {:.4f}, NMI {:.4f}, ARI {:.4f}, F1 {:.4f}\n", s->accuracy, s->nmi,
                        s->ari, s->f1);
  }
  if (const auto& s = scores.equations) {
    text += fmt::format("Against the true equations: RER {:.2g}, {} missing or spurious\n", s->rer,
                        counted(s->wrong_terms, "term"));
  }
  return text;
}

std::vector<std::string> forecast_warnings(const Forecast& forecast, const ForecastComparison& scores, double level) {
  constexpr double kFarBelow = 0.75;  // Of the level.
  constexpr std::size_t kFewestRows = 10;
  std::vector<std::string> warnings;
  if (forecast.blown_up > 0) {
    warnings.push_back(
        fmt::format("the forecast blew up in {} series, and holds a value from there on", forecast.blown_up));
  }
  if (scores.unbounded > 0) {
    warnings.push_back(
        fmt::format("{:.3g}% of the intervals are infinite, since too many paths blew up, and count as "
                    "misses. The model is unstable there: forecast fewer rows",
                    100 * scores.unbounded));
  }
  const auto worst = std::ranges::min_element(scores.coverage, {}, [](double share) { return std::fmin(share, 1.0); });
  if (scores.rows >= kFewestRows && *worst < kFarBelow * level) {
    warnings.push_back(
        fmt::format("the {:g}% interval of {} holds only {:.0f}% of its values, so the model does not fit this "
                    "data as well as it expects to. Do not rely on the intervals",
                    100 * level, in_quotes(scores.states[worst - scores.coverage.begin()]), 100 * *worst));
  }
  return warnings;
}

TextTable scores_table(const ForecastComparison& scores) {
  if (scores.rows == 0) return {};
  const auto cell = [](double score) { return std::isfinite(score) ? fmt::format("{:.3g}", score) : "-"; };
  TextTable table{
      "A fit of 100% is exact, and 0% is as good as the mean. \"hold\" is holding the last value given.",
      {{"state", "fit", "RMS error", "NMAE", "NRMSE", "hold fit", "hold NMAE", "hold NRMSE", "in interval"}}};
  for (std::size_t m = 0; m < scores.states.size(); ++m) {
    table.rows.push_back({scores.states[m], fit_text(scores.model.fit[m]), cell(scores.model.rmse[m]),
                          cell(scores.model.nmae[m]), cell(scores.model.nrmse[m]), fit_text(scores.hold.fit[m]),
                          cell(scores.hold.nmae[m]), cell(scores.hold.nrmse[m]), cell(scores.coverage[m])});
  }
  return table;
}

std::string scores_json(const ModeScores& scores, const Model& model, const Fit* fit) {
  Json json{{"rows", scores.rows},
            {"modes", model.modes.size()},
            {"terms", count_terms(model)},
            {"log_likelihood", score_json(scores.log_likelihood)}};
  if (const auto& s = scores.segmentation) {
    json.update({{"accuracy", score_json(s->accuracy)},
                 {"nmi", score_json(s->nmi)},
                 {"ari", score_json(s->ari)},
                 {"f1", score_json(s->f1)}});
  }
  if (const auto& s = scores.equations) json.update({{"rer", score_json(s->rer)}, {"wrong_terms", s->wrong_terms}});
  if (fit != nullptr) {
    json["verdict"] = {{"trusted", model.verdict->trusted()}, {"reasons", model.verdict->reasons}};
    json["validation"] = validation_json(model, fit->validation);
    json["rivals"] = rivals_json(*fit);
    json["training"] = {
        {"ending", describe(fit->training.ending)}, {"steps", fit->training.steps}, {"device", fit->training.device}};
    json["mode_counts"] = Json::array();
    for (const ModeCountScore& count : fit->mode_counts) {
      json["mode_counts"].push_back({{"modes", count.modes},
                                     {"terms", count.terms},
                                     {"log_likelihood", score_json(count.log_likelihood)},
                                     {"score", score_json(count.score)}});
    }
  }
  return json_text(json);
}

std::string scores_json(const ForecastComparison& scores) {
  Json states = Json::object();
  for (std::size_t m = 0; m < scores.states.size(); ++m) {
    states[scores.states[m]] = {
        {"nmae", score_json(scores.model.nmae[m])},     {"nrmse", score_json(scores.model.nrmse[m])},
        {"hold_nmae", score_json(scores.hold.nmae[m])}, {"hold_nrmse", score_json(scores.hold.nrmse[m])},
        {"rmse", score_json(scores.model.rmse[m])},     {"fit", score_json(scores.model.fit[m])},
        {"hold_fit", score_json(scores.hold.fit[m])},   {"coverage", score_json(scores.coverage[m])}};
  }
  return json_text({{"rows", scores.rows}, {"states", states}, {"unbounded", scores.unbounded}});
}

std::string scores_json(const Model& model, const Validation& validation) {
  return json_text({{"validation", validation_json(model, validation)}});
}

}  // namespace amore
