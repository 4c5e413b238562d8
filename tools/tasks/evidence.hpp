// The verdict and what it rests on, in the words and tables that the summary and the report share.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "models/fit.hpp"

namespace amore {

/// The first row is the header.
struct TextTable {
  std::string caption;
  std::vector<std::vector<std::string>> rows;
};

/// `Trusted: ...` or `Not trusted.`
std::string verdict_headline(const Verdict& verdict);

/// The headline, a line for each reason, and an empty line. Nothing for a model without a verdict.
std::string verdict_text(const Model& model);

/// `93.1%`, with more digits near 100.
std::string fit_text(double fit);

/// For each recorded state, the fit of the free run beside the two baselines'.
TextTable free_run_table(const Model& model, const Validation& validation);

/// For each recorded state, the largest correlation of its residuals with themselves and with each input. It has no
/// rows if they are all rounding errors.
TextTable correlation_table(const Model& model, const Validation& validation);

/// Both as text.
std::string validation_text(const Model& model, const Validation& validation);

/// `rival-1.json` for the first.
std::string rival_file(std::size_t index);

/// Size against error, in the order of the search. It has no rows if there are no rivals.
TextTable rival_table(const Fit& fit);

/// The caption, the aligned columns and an empty line; nothing for a table without rows.
std::string captioned_text(const TextTable& table);

}  // namespace amore
