#pragma once

#include <span>
#include <string>
#include <vector>

#include "core/data_settings.hpp"
#include "core/recording/values.hpp"
#include "core/table/table.hpp"

namespace amore {

/// What each column of a table is for. Null where no column has the role.
struct Roles {
  Column* file = nullptr;
  Column* series = nullptr;
  Column* object = nullptr;
  Column* date = nullptr;  ///< The day, where the time column has only the clock.
  Column* time = nullptr;
  std::vector<Column*> states;
  std::vector<Column*> inputs;
  Column* labels = nullptr;
  Column* known_modes = nullptr;
  std::vector<std::string> left_out;  ///< Each with its reason, if the states were inferred.
  std::vector<std::string> units;     ///< As Dataset::units.

  /// The columns that say which row is which.
  std::vector<Column*> keys() const;
  /// The states, then the inputs.
  std::vector<Column*> variables() const;
  bool has(const Column& column) const;
};

/// By the exact name; or else in any letter case; or else leaving off the column's unit. Null if there is none.
Column* find_column(Table& table, const std::string& name, std::string_view key);

/// Finds the columns that the settings name, and gives them the settings' spelling. Infers the other roles.
Roles choose_roles(Table& table, const ValueReader& values, const DataSettings& settings);

}  // namespace amore
