// The terms that a library may widen by, in families that compete with each other.
#pragma once

#include <string>
#include <vector>

#include "core/dataset.hpp"
#include "core/library.hpp"

namespace amore {

struct Family {
  /// A term. Where it has a constant, `before` and `after` stand round that constant's name.
  struct Member {
    std::string before;
    std::string after;
    std::vector<double> guesses;  ///< Of the constant; all of one sign, which it keeps. Empty if there is none.
  };

  std::string name;
  std::vector<Member> members;
  bool smooth = true, kinked = false;  ///< The terms with a kink can stand in for a switch.
  bool plain = false;  ///< Whether they are tame enough outside the data to approximate what no term matches.
};

/// Those that are defined, and not all but constant or linear, over the values of prepared data. The last variable
/// is left out if it is the time.
std::vector<Family> families_for(const Dataset& data, bool timed);

/// Adds a member, with its constant at `guess` under a new name.
void add_member(const Family::Member& member, double guess, std::span<const std::string> variables,
                LibrarySettings& library);

}  // namespace amore
