// The moves that change the library.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "models/search/candidate.hpp"
#include "models/search/families.hpp"

namespace amore {

/// Whether the job leaves the library to the fit.
inline bool may_widen(const FitSettings& settings) { return settings.widen && settings.library == LibrarySettings{}; }

struct Widening {
  std::string move;
  LibrarySettings library;
  double gain = 0;  ///< What the linearised problem promises, in twice the log-likelihood and net of the terms' price.
};

/// The normal equations of a mode in these columns, for the candidate's model over a wider library.
using Linearisation = std::function<NormalEquations(const Model&, std::size_t mode, std::span<const Summand>)>;

/// For each family of a `kind`, the library with those members that the linearised problem would choose. The most
/// promising come first. Without `linearise` the problem is that of the candidate's own filter.
std::vector<Widening> widenings(const Candidate& from, bool Family::*kind, Linearisation linearise = {});

/// With a sine and a cosine of the time, if one frequency stands out in the innovations. It is not yet fitted.
std::optional<Candidate> with_periodic_drive(const Candidate& from);

/// The library without the expressions that no equation uses, nor their constants.
LibrarySettings used_library(const Model& model);

}  // namespace amore
