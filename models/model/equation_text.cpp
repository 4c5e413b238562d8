#include "models/model/equation_text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace amore {
namespace {

constexpr int kDigits = 6;

/// The size of a coefficient, to the place of its error's first digit.
std::string size_text(double size, double error) {
  if (!(error > 0) || !std::isfinite(error)) return fmt::format("{:.{}g}", size, kDigits);
  const double known = std::floor(std::log10(size)) - std::floor(std::log10(error)) + 1;
  return fmt::format("({:.{}g} ± {:.1g})", size, static_cast<int>(std::clamp<double>(known, 3, kDigits)), error);
}

}  // namespace

std::string sum_text(const Library& library, std::span<const double> coefficients, std::span<const double> errors) {
  std::string text;
  for (std::size_t p = 0; p < coefficients.size(); ++p) {
    const double value = coefficients[p];
    if (value == 0) continue;
    if (!text.empty()) {
      text += value < 0 ? " - " : " + ";
    } else if (value < 0) {
      text += '-';
    }
    const Term& term = library.terms()[p];
    const std::string size = size_text(std::abs(value), errors.empty() ? 0 : errors[p]);
    const bool is_sum = term.kind == Term::Kind::expression && term.name.find_first_of("+-") < term.name.find('(');
    const std::string name = is_sum ? '(' + term.name + ')' : term.name;
    if (term.kind == Term::Kind::one) {
      text += size;
    } else {
      text += size == "1" ? name : fmt::format("{} {}", size, name);
    }
  }
  return text.empty() ? "0" : text;
}

std::string equation_text(const Model& model, std::size_t mode, std::size_t equation) {
  const std::string sum = sum_text(model.library, model.modes[mode].coefficients.row(equation));
  if (equation < model.states) return fmt::format("d{}/dt = {}", model.state_names()[equation], sum);
  const std::string added = sum == "0" ? "" : sum.starts_with('-') ? " - " + sum.substr(1) : " + " + sum;
  return fmt::format("recorded {0} = {0}{1}", model.state_names()[equation - model.states], added);
}

}  // namespace amore
