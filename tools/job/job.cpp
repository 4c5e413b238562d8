#include "tools/job/job.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/names.hpp"
#include "tools/job/keys.hpp"

namespace amore {
namespace {

std::string_view last_part(std::string_view key) { return key.substr(key.rfind('.') + 1); }

/// `model` of `model.degree`; empty for a key at the top.
std::string_view section_of(std::string_view key) {
  return key.find('.') == key.npos ? std::string_view() : key.substr(0, key.find('.'));
}

/// A slip is most often within the right section, and next most often the right name in the wrong one.
std::string key_suggestion(std::string_view unknown, const std::vector<Key>& keys) {
  const std::string_view section = section_of(unknown);
  std::vector<std::string> siblings;
  std::vector<std::string> elsewhere;
  for (const Key& key : keys) {
    const std::string_view home = section_of(key.name);
    const std::string name(section.empty() && !home.empty() ? home : last_part(key.name));
    if ((section.empty() || home == section) && std::ranges::count(siblings, name) == 0) siblings.push_back(name);
    if (last_part(key.name) == last_part(unknown)) elsewhere.emplace_back(key.name);
  }
  const bool near_sibling = !section.empty() && !nearest_name(last_part(unknown), siblings).empty();
  if (!elsewhere.empty() && !near_sibling) return fmt::format("did you mean {}?", list_names(elsewhere));
  if (!siblings.empty()) return suggest(last_part(unknown), siblings);
  return key_suggestion(section, keys);
}

void read_key(Job& job, const std::vector<Key>& keys, std::string_view spelling, const JsonView& value) {
  const std::string name = lower_case(trim(spelling));
  if (const auto key = std::ranges::find(keys, name, &Key::name); key != keys.end()) {
    if (value.is_null()) return;
    key->binding.read(value);
    // Keys that differ only in case, or that are written both nested and dotted, get past the JSON parser.
    if (!job.given.emplace(name, json_text(value.value())).second) value.fail("the key is given twice");
    return;
  }
  if (const std::string holder = name.substr(0, name.rfind('.')); std::ranges::count(keys, holder, &Key::name) > 0) {
    value.fail(fmt::format("{} has no keys of its own, so give its whole value, as JSON", holder));
  }
  if (name.empty() || std::ranges::none_of(keys, [&](const Key& key) { return section_of(key.name) == name; })) {
    value.fail("unknown key; " + key_suggestion(name, keys));
  }
  if (value.is_null()) return;
  for (const auto& [member, item] : value.members()) read_key(job, keys, fmt::format("{}.{}", name, member), item);
}

/// A comma inside brackets or backquotes is part of its item, as in `max(l,1)`.
Json comma_separated(std::string_view text) {
  Json list = Json::array();
  std::size_t start = 0, depth = 0;
  bool quoted = false;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    quoted ^= c == '`';
    if (quoted) continue;
    if (c == '(' || c == '[') ++depth;
    if ((c == ')' || c == ']') && depth > 0) --depth;
    if (c != ',' || depth > 0) continue;
    list.push_back(trim(text.substr(start, at - start)));
    start = at + 1;
  }
  list.push_back(trim(text.substr(start)));
  return list;
}

}  // namespace

bool Job::has(std::string_view key) const {
  return std::ranges::any_of(given, [&](const auto& set) { return set.first == key || section_of(set.first) == key; });
}

void Job::fail(std::string_view key, std::string_view cause) const {
  throw InputError(fmt::format("{}: {}: {}", source, key, cause));
}

Job parse_job(std::string_view bytes, const std::filesystem::path& file) {
  Job job{.source = file.string(), .folder = file.parent_path()};
  job.output = job.folder / (file.stem().string() + "-results");
  const JsonView json = JsonView::parse(decode_text(bytes, job.source), job.source);
  if (json.find("format") && json.find("modes")) json.fail("this is a model, not a job; a job names it under 'from'");
  const std::vector<Key> keys = job_keys(job);
  for (const auto& [name, value] : json.members()) {
    if (name != "$schema") read_key(job, keys, name, value);
  }
  return job;
}

void set_key(Job& job, std::string_view key, const JsonView& value) {
  // What an earlier call set is replaced, and does not count as given twice.
  std::map<std::string, std::string> earlier = std::exchange(job.given, {});
  read_key(job, job_keys(job), key, value);
  job.given.merge(earlier);
}

void assign_key(Job& job, std::string_view assignment) {
  const std::size_t equals = assignment.find('=');
  if (equals == assignment.npos) throw InputError(fmt::format("expected KEY=VALUE, found {}", in_quotes(assignment)));
  const std::string name = lower_case(trim(assignment.substr(0, equals)));
  const std::string_view text = assignment.substr(equals + 1);

  const std::vector<Key> keys = job_keys(job);
  const auto key = std::ranges::find(keys, name, &Key::name);
  const std::string_view schema = key == keys.end() ? std::string_view() : key->binding.schema;
  const bool takes_text = schema.find(R"("string")") != schema.npos || schema.find(R"("enum")") != schema.npos;
  const bool takes_list = schema.find(R"("array")") != schema.npos;

  const bool structured = text.starts_with('{') || text.starts_with('[') || text.starts_with('"');
  if (structured || (!takes_text && Json::accept(text))) {
    set_key(job, name, JsonView::parse(text, name));
  } else if (takes_list && !takes_text) {
    set_key(job, name, JsonView::parse(fmt::format("[{}]", text), name));
  } else {
    set_key(job, name, JsonView(takes_list ? comma_separated(text) : Json(text), name));
  }
}

Binding bind_axes(std::vector<SweepSettings::Axis>& axes) {
  const auto read = [&](const JsonView& json) {
    axes.clear();
    for (const auto& [name, values] : json.members()) {
      const std::string key = lower_case(name);
      if (section_of(key) != "model" && section_of(key) != "train") {
        values.fail("a sweep varies keys such as 'model.degree' and 'train.recipe'");
      }
      if (key == "train.seed") values.fail("give the seeds as 'sweep.seeds'");
      if (values.items().empty()) values.expected("at least one value");
      // A bad value is refused now, not after the runs before it.
      Job trial;
      for (const JsonView& value : values.items()) set_key(trial, key, value);
      axes.push_back({key, values.items()});
    }
  };
  return {R"("type": "object", "propertyNames": {"pattern": "^(model|train)\\."},
             "additionalProperties": {"type": "array", "minItems": 1})",
          "", read};
}

std::string job_schema() {
  const Json section{{"type", "object"}, {"additionalProperties", false}, {"properties", Json::object()}};
  Json schema{{"$schema", "https://json-schema.org/draft/2020-12/schema"}, {"title", "AMORE job"}};
  schema.update(section);
  schema["properties"]["$schema"] = {{"type", "string"}};
  Job defaults;
  for (const Key& key : job_keys(defaults)) {
    Json* parent = &schema;
    if (const std::string home(section_of(key.name)); !home.empty()) {
      parent = &schema["properties"].emplace(home, Json(section)).first.value();
    }
    Json entry{{"description", key.help}};
    entry.update(Json::parse('{' + key.binding.schema + '}'));
    if (!key.binding.initial.empty()) entry["default"] = Json::parse(key.binding.initial);
    (*parent)["properties"][std::string(last_part(key.name))] = entry;
  }
  return json_text(schema);
}

}  // namespace amore
