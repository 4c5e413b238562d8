#include "core/error.hpp"
#include "tools/ranks/ranks.hpp"

namespace amore {

std::unique_ptr<Ranks> join_ranks() {
  throw InputError("this build has no MPI, so each rank would run the whole job; rebuild with -DAMORE_MPI=ON");
}

}  // namespace amore
