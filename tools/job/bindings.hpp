// The kinds of value that a job key can take. Each gives both the schema and the reader, so the two cannot disagree.
#pragma once

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cstdint>
#include <filesystem>
#include <limits>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "tools/job/keys.hpp"

namespace amore::bind {

/// A list, or one value that stands for a list of one.
inline std::vector<JsonView> one_or_more(const JsonView& json) {
  return json.is_list() ? json.items() : std::vector{json};
}

/// The default of a plain field. An optional one has none.
template <class Field>
std::string initial(const Field& field) {
  if constexpr (std::is_arithmetic_v<Field>) return fmt::format("{}", field);
  return {};
}

inline Binding flag(bool& field) {
  return {R"("type": "boolean")", initial(field), [&](const JsonView& json) { field = json.flag(); }};
}

inline Binding text(std::string& field) {
  return {R"("type": "string")", "", [&](const JsonView& json) { field = json.text(); }};
}

inline Binding path(std::filesystem::path& field, const std::filesystem::path& folder) {
  return {R"("type": "string", "minLength": 1)", "", [&](const JsonView& json) {
            if (json.text().empty()) json.expected("a path");
            field = folder / json.text();
          }};
}

template <class Field>
Binding whole(Field& field, std::uint64_t low, std::uint64_t high) {
  return {fmt::format(R"("type": "integer", "minimum": {}, "maximum": {})", low, high), initial(field),
          [&field, low, high](const JsonView& json) { field = json.whole(low, high); }};
}

inline Binding seed(std::uint64_t& field) { return whole(field, 0, std::numeric_limits<std::uint64_t>::max()); }

template <class Field>
Binding not_negative(Field& field) {
  return {R"("type": "number", "minimum": 0)", initial(field),
          [&](const JsonView& json) { field = json.number(0, std::numeric_limits<double>::infinity()); }};
}

template <class Field>
Binding positive(Field& field) {
  return {R"("type": "number", "exclusiveMinimum": 0)", initial(field), [&](const JsonView& json) {
            if (json.number() <= 0) json.expected("a number above 0");
            field = json.number();
          }};
}

inline Binding share(double& field) {
  return {R"("type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1)", initial(field),
          [&](const JsonView& json) {
            if (json.number() <= 0 || json.number() >= 1) json.expected("a number between 0 and 1");
            field = json.number();
          }};
}

/// A text field takes the name itself; an enumeration or a flag takes its position.
template <class Field>
Binding choice(Field& field, const std::vector<std::string>& names) {
  constexpr bool kText = std::is_same_v<Field, std::string>;
  std::string present;
  if constexpr (kText) {
    present = field;
  } else {
    present = names[static_cast<std::size_t>(field)];
  }
  return {fmt::format(R"("enum": ["{}"])", fmt::join(names, R"(", ")")), present.empty() ? "" : '"' + present + '"',
          [&field, names](const JsonView& json) {
            const std::size_t chosen = json.choice(std::vector<std::string_view>(names.begin(), names.end()));
            if constexpr (kText) {
              field = names[chosen];
            } else {
              field = static_cast<Field>(chosen);
            }
          }};
}

/// A list of what `bind_item` takes, or one such value.
template <class Item, class Bind>
Binding list(std::vector<Item>& field, const Bind& bind_item) {
  Item sample{};
  const std::string item = bind_item(sample).schema;
  return {fmt::format(R"("anyOf": [{{"type": "array", "items": {{{0}}}}}, {{{0}}}])", item), "",
          [&field, bind_item](const JsonView& json) {
            field.clear();
            for (const JsonView& value : one_or_more(json)) bind_item(field.emplace_back()).read(value);
          }};
}

inline Binding texts(std::vector<std::string>& field) { return list(field, text); }

inline Binding choices(std::vector<std::string>& field, const std::vector<std::string>& names) {
  return list(field, [names](std::string& item) { return choice(item, names); });
}

inline Binding paths(std::vector<std::filesystem::path>& field, const std::filesystem::path& folder) {
  return list(field, [&](std::filesystem::path& item) { return path(item, folder); });
}

inline Binding order(bool& second) {
  return {R"("type": "integer", "minimum": 1, "maximum": 2)", "1",
          [&](const JsonView& json) { second = json.whole(1, 2) == 2; }};
}

/// One rule, or one for each of some names.
inline Binding between(std::vector<std::pair<std::string, Between>>& field) {
  const std::string rule = fmt::format(R"({{"enum": ["{}"]}})", fmt::join(kBetweenNames, R"(", ")"));
  return {fmt::format(R"("anyOf": [{{"type": "object", "additionalProperties": {0}}}, {0}])", rule), "",
          [&](const JsonView& json) {
            field.clear();
            for (const auto& [name, value] :
                 json.is_object() ? json.members() : std::vector{std::pair(std::string(), json)}) {
              field.emplace_back(name, static_cast<Between>(value.choice(kBetweenNames)));
            }
          }};
}

inline Binding named_numbers(std::vector<std::pair<std::string, double>>& field,
                             double low = std::numeric_limits<double>::lowest()) {
  const std::string bound = low > std::numeric_limits<double>::lowest() ? fmt::format(R"(, "minimum": {})", low) : "";
  return {fmt::format(R"("type": "object", "additionalProperties": {{"type": "number"{}}})", bound), "",
          [&field, low](const JsonView& json) {
            field.clear();
            for (const auto& [name, value] : json.members()) {
              field.emplace_back(name, value.number());
              if (value.number() < low) value.expected(fmt::format("a number of at least {}", low));
            }
          }};
}

inline Binding constants(std::vector<Constant>& field) {
  return {R"("type": "object", "additionalProperties": {"anyOf": [{"type": "number"}, {"type": "object", )"
          R"("required": ["start"], "additionalProperties": false, "properties": )"
          R"({"start": {"type": "number"}, "min": {"type": "number"}, "max": {"type": "number"}}}]})",
          "", [&](const JsonView& json) {
            field.clear();
            for (const auto& [name, entry] : json.members()) {
              Constant constant{.name = name, .value = (entry.is_object() ? entry["start"] : entry).number()};
              for (const auto& [key, value] : entry.is_object() ? entry.members() : decltype(entry.members())()) {
                if (key != "start" && key != "min" && key != "max") value.fail("expected 'start', 'min' or 'max'");
                if (key != "start") (key == "min" ? constant.min : constant.max) = value.number();
              }
              if (constant.value < constant.min || constant.value > constant.max)
                entry.fail("the start must lie between 'min' and 'max'");
              field.push_back(std::move(constant));
            }
          }};
}

}  // namespace amore::bind
