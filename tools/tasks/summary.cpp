#include "tools/tasks/summary.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "models/model/text.hpp"
#include "tools/tasks/evidence.hpp"

namespace amore {
namespace {

/// Equations are padded to a width in this range, so that their errors line up.
constexpr std::size_t kNarrowest = 24;
constexpr std::size_t kWidest = 72;

std::string grouped(std::size_t count) {
  return count < 1000 ? std::to_string(count) : fmt::format("{},{:03}", grouped(count / 1000), count % 1000);
}

/// In characters: UTF-8's continuation bytes take no room.
std::size_t text_width(std::string_view text) {
  return std::ranges::count_if(text, [](unsigned char byte) { return (byte & 0xC0) != 0x80; });
}

/// The standard errors of an equation's coefficients, in their order.
std::string errors_text(const Mode& mode, std::size_t state) {
  std::string text;
  for (std::size_t p = 0; p < mode.coefficients.cols(); ++p) {
    if (mode.coefficients(state, p) == 0) continue;
    text += text.empty() ? "   ± " : ", ";
    const double error = mode.standard_error(state, p);
    text += error == 0 ? "fixed" : std::isnan(error) ? "unknown" : fmt::format("{:.2g}", error);
  }
  return text;
}

std::string mode_summary(const Model& model, std::size_t k) {
  const Mode& mode = model.modes[k];
  std::string text = fmt::format("mode {}: {:.1f}% of the rows", k, 100 * mode.share);
  if (model.modes.size() > 1 && mode.duration > 0 && std::isfinite(mode.duration)) {
    text += fmt::format(", typically lasts {:.3g}", mode.duration);
  }
  text += '\n';
  std::size_t width = 0;
  const std::vector<std::size_t> equations = shown_equations(model, k);
  for (const std::size_t m : equations) width = std::max(width, text_width(equation_text(model, k, m)));
  for (const std::size_t m : equations) {
    const std::string errors = errors_text(mode, m);
    const std::size_t padded = errors.empty() ? 0 : std::clamp(width, kNarrowest, kWidest);
    text += fmt::format("  {:{}}{}\n", equation_text(model, k, m), padded, errors);
  }
  for (const Transition& transition : model.automaton.transitions) {
    if (transition.from == k) text += fmt::format("  {}\n", transition_text(model, transition));
  }
  return text;
}

std::string mode_count_table(const Fit& fit) {
  std::vector<std::vector<std::string>> rows{{"modes", "terms", "log-likelihood", "score", ""}};
  for (const ModeCountScore& count : fit.mode_counts) {
    rows.push_back({std::to_string(count.modes), std::to_string(count.terms),
                    fmt::format("{:.4f}", count.log_likelihood), fmt::format("{:.4f}", count.score),
                    count.modes == fit.model.modes.size() ? "kept" : ""});
  }
  return "Mode counts tried, with the log-likelihood and the penalised score per row:\n" + table_text(rows);
}

}  // namespace

std::vector<std::size_t> shown_equations(const Model& model, std::size_t mode) {
  std::vector<std::size_t> shown;
  for (std::size_t e = 0; e < model.equations(); ++e) {
    const auto terms = model.modes[mode].coefficients.row(e);
    if (e < model.states || std::ranges::count(terms, 0.0) < std::ssize(terms)) shown.push_back(e);
  }
  return shown;
}

std::vector<std::string> state_notes(const Model& model, const Spelling& spell) {
  std::vector<std::string> latent, angles, notes;
  for (std::size_t m = 0; m < model.states; ++m) {
    const std::string name = spell(model.state_names()[m]);
    const Wrap wrap = model.wrap(m);
    if (m >= model.recorded()) latent.push_back(name);
    if (wrap.period > 0) angles.push_back(fmt::format("{} ({:.6g} to {:.6g})", name, wrap.low, wrap.low + wrap.period));
  }
  if (!latent.empty())
    notes.push_back(fmt::format("Latent states, which no column holds: {}.", fmt::join(latent, ", ")));
  if (!angles.empty()) notes.push_back(fmt::format("Angles, recorded within one turn: {}.", fmt::join(angles, ", ")));
  return notes;
}

std::vector<std::string> variable_notes(const Model& model, const Spelling& spell) {
  std::vector<std::string> rules, notes = state_notes(model, spell);
  const auto fitted = [](double value, double error) {
    return error > 0 ? fmt::format("{:.6g} ± {:.1g}", value, error) : fmt::format("{:.6g}", value);
  };
  for (const Constant& constant : model.library.settings().constants)
    notes.push_back(
        fmt::format("Constant {} = {}.", spell(constant.name), fitted(constant.value, constant.standard_error)));
  for (std::size_t u = 0; u < model.measured_inputs().size(); ++u) {
    if (model.delay(u) > 0) {
      notes.push_back(fmt::format("The equations feel {} after a dead time of {}.", spell(model.input_names()[u]),
                                  fitted(model.delay(u), model.delays[u].standard_error)));
    }
    const std::string_view rule = kBetweenNames[static_cast<std::size_t>(model.integrator.of(u))];
    rules.push_back(fmt::format("{} ({})", spell(model.input_names()[u]), rule));
  }
  if (rules.empty()) return notes;
  notes.push_back(model.integrator.scheme == Integrator::Scheme::euler
                      ? "Each step follows Euler's rule, from the inputs at its start."
                      : fmt::format("Inputs between samples: {}.", fmt::join(rules, ", ")));
  return notes;
}

std::string model_summary(const Model& model) {
  std::string text;
  for (std::size_t k = 0; k < model.modes.size(); ++k) text += (k > 0 ? "\n" : "") + mode_summary(model, k);
  const std::vector<std::string> notes = variable_notes(model);
  return notes.empty() ? text : fmt::format("{}\n{}\n", text, fmt::join(notes, "\n"));
}

std::string fit_summary(const Fit& fit, const Dataset& data, std::span<const std::string> notes) {
  std::string text = verdict_text(fit.model) +
                     fmt::format("Found {} with {}, from {}.\n\n{}\n", counted(fit.model.modes.size(), "mode"),
                                 counted(count_terms(fit.model), "term"), size_text(data), model_summary(fit.model));
  text += validation_text(fit.model, fit.validation) + captioned_text(rival_table(fit));
  if (!fit.mode_counts.empty()) text += mode_count_table(fit) + '\n';
  for (const std::string& note : notes) text += fmt::format("Note: {}\n", note);
  if (fit.training.steps == 0) return text + fmt::format("Ran on {}, with no step of training.\n", fit.training.device);
  return text + fmt::format("Training on {}: {} after {}.\n", fit.training.device, describe(fit.training.ending),
                            counted(fit.training.steps, "step"));
}

std::string size_text(const Dataset& data) {
  const auto total = [&](std::size_t own) {
    return static_cast<std::size_t>(data.comm->sum(static_cast<double>(own)));
  };
  const std::string rows = counted(total(data.rows()), "row");
  return fmt::format("{} in {} series", rows, grouped(total(data.series.size())));
}

std::string counted(std::size_t count, std::string_view noun) {
  return fmt::format("{} {}{}", grouped(count), noun, count == 1 ? "" : "s");
}

std::string table_text(const std::vector<std::vector<std::string>>& rows) {
  std::vector<std::size_t> widths(rows.front().size());
  for (const auto& row : rows) {
    for (std::size_t c = 0; c < row.size(); ++c) widths[c] = std::max(widths[c], text_width(row[c]));
  }
  std::string text;
  for (const auto& row : rows) {
    for (std::size_t c = 0; c < row.size(); ++c) text += std::string(widths[c] + 2 - text_width(row[c]), ' ') + row[c];
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return text;
}

std::size_t count_terms(const Model& model) {
  std::size_t terms = 0;
  for (const Mode& mode : model.modes) {
    terms += std::ranges::count_if(mode.coefficients.flat(), [](double value) { return value != 0; });
  }
  return terms;
}

}  // namespace amore
