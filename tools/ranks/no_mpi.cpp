#include "tools/ranks/ranks.hpp"

namespace amore {

std::unique_ptr<Ranks> join_ranks() { return nullptr; }

}  // namespace amore
