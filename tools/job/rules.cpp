#include <fmt/core.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "core/limits.hpp"
#include "core/names.hpp"
#include "tools/job/bindings.hpp"

namespace amore {
namespace {

/// One entry of `model.rules`.
struct RuleEntry {
  std::optional<std::size_t> mode;
  std::string state;
  std::optional<std::vector<std::string>> only;
  std::vector<std::string> forbid;
  std::vector<std::string> require;
  std::vector<std::pair<std::string, double>> fix, min, max;
};

std::vector<Key> entry_keys(RuleEntry& entry, std::vector<std::string>& only) {
  return {{"mode", bind::whole(entry.mode, 0, limits::kModes.most - 1)},
          {"state", bind::text(entry.state)},
          {"only", bind::texts(only)},
          {"forbid", bind::texts(entry.forbid)},
          {"require", bind::texts(entry.require)},
          {"fix", bind::named_numbers(entry.fix)},
          {"min", bind::named_numbers(entry.min)},
          {"max", bind::named_numbers(entry.max)}};
}

RuleEntry read_entry(const JsonView& json) {
  RuleEntry entry;
  std::vector<std::string> only;
  const std::vector<Key> keys = entry_keys(entry, only);
  for (const auto& [name, value] : json.members()) {
    const auto key = std::ranges::find(keys, lower_case(name), &Key::name);
    if (key == keys.end()) {
      std::vector<std::string> known(keys.size());
      std::ranges::transform(keys, known.begin(), [](const Key& other) { return std::string(other.name); });
      value.fail("unknown key; " + suggest(name, known));
    }
    if (value.is_null()) continue;
    key->binding.read(value);
    if (key->name == "only") entry.only = only;
  }
  if (!entry.only && entry.forbid.empty() && entry.require.empty() && entry.fix.empty() && entry.min.empty() &&
      entry.max.empty()) {
    json.fail("a rule needs 'only', 'forbid', 'require', 'fix', 'min' or 'max'");
  }
  return entry;
}

/// From the widest statement to the narrowest, since a later rule overrides an earlier one.
void add_rules(const JsonView& json, std::vector<TermRule>& rules) {
  using Kind = TermRule::Kind;
  const RuleEntry entry = read_entry(json);
  const auto add = [&](Kind kind, const std::string& term, double value = 0) {
    if (trim(term).empty()) json.fail("a term's name is empty");
    rules.push_back({.kind = kind, .mode = entry.mode, .state = entry.state, .term = term, .value = value});
  };
  if (entry.only) {
    rules.push_back({.kind = Kind::forbid, .mode = entry.mode, .state = entry.state});
    for (const std::string& term : *entry.only) add(Kind::allow, term);
  }
  for (const std::string& term : entry.forbid) add(Kind::forbid, term);
  for (const std::string& term : entry.require) add(Kind::require, term);
  for (const auto& [term, value] : entry.fix) add(Kind::fix, term, value);
  for (const auto& [term, value] : entry.min) add(Kind::at_least, term, value);
  for (const auto& [term, value] : entry.max) add(Kind::at_most, term, value);
}

}  // namespace

Binding bind_rules(std::vector<TermRule>& rules) {
  RuleEntry entry;
  std::vector<std::string> only;
  std::vector<std::string> properties;
  for (const Key& key : entry_keys(entry, only)) {
    properties.push_back(fmt::format(R"("{}": {{{}}})", key.name, key.binding.schema));
  }
  const std::string schema = fmt::format(
      R"("type": "array", "items": {{"type": "object", "additionalProperties": false, "properties": {{{}}}}})",
      fmt::join(properties, ", "));
  return {schema, "", [&](const JsonView& json) {
            rules.clear();
            for (const JsonView& item : json.items()) add_rules(item, rules);
          }};
}

}  // namespace amore
