// The one table of job keys, from which the parser, its suggestions and the schema all work. A test holds
// docs/jobs.md to it.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/job/job.hpp"

namespace amore {

/// What a key takes, and where that goes.
struct Binding {
  std::string schema;   ///< Members of a JSON Schema, without the braces.
  std::string initial;  ///< The field's present value as JSON; empty if it has none.
  std::function<void(const JsonView&)> read;
};

struct Key {
  std::string_view name;
  Binding binding;
  std::string_view help;
};

/// Every key, bound to the fields of `job`.
std::vector<Key> job_keys(Job& job);

/// `model.rules`: prior knowledge about terms.
Binding bind_rules(std::vector<TermRule>& rules);

/// `sweep.settings`: the keys to vary.
Binding bind_axes(std::vector<SweepSettings::Axis>& axes);

}  // namespace amore
