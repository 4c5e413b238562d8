#pragma once

#include <optional>
#include <vector>

#include "models/model/monitor.hpp"
#include "models/search/candidate.hpp"
#include "models/search/rival.hpp"

namespace amore {

struct Weighed {
  /// Set if some other structure beats the incumbent's.
  std::optional<Model> better;
  /// Whether that may lack modes which the search's sample did not hold.
  bool may_lack_modes = false;
  std::vector<Rival> rivals;
};

/// The search over structures. Wider libraries, dead times, latent states and other modes compete with the
/// `incumbent`, on one sample of its recording and by one score. It makes only the moves that the job leaves open.
Weighed weigh_structures(const Candidate& incumbent, Monitor& monitor);

}  // namespace amore
