#include "core/json.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>
#include <set>

#include "core/error.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

std::string compact(const Json& value) { return value.dump(-1, ' ', false, Json::error_handler_t::replace); }

/// The position after the string or comment that starts at `at`, or after that one character.
std::size_t skip_token(std::string_view text, std::size_t at) {
  if (text[at] == '"') {
    for (++at; at < text.size() && text[at] != '"'; ++at) at += text[at] == '\\' ? 1 : 0;
    return at + 1;
  }
  if (text.substr(at, 2) == "//") return text.find_first_of("\r\n", at);
  if (text.substr(at, 2) == "/*") return std::min(text.find("*/", at + 2), text.size()) + 2;
  return at + 1;
}

/// Blanks each comma that stands before a closing bracket, so that lines and columns stay as they were.
std::string without_trailing_commas(std::string_view text) {
  std::string result(text);
  std::size_t last = 0;
  for (std::size_t at = 0; at < text.size(); at = skip_token(text, at)) {
    if (text[at] == '/' || std::isspace(static_cast<unsigned char>(text[at])) != 0) continue;
    if ((text[at] == '}' || text[at] == ']') && text[last] == ',') result[last] = ' ';
    last = at;
  }
  return result;
}

/// The parser's message without its exception code, and the likely cause where people's tools supply one.
std::string explain(const Json::exception& error, std::string_view text) {
  std::string_view message = error.what();
  for (const std::string_view lead : {"] ", "parse error at "}) {
    if (const std::size_t at = message.find(lead); at != message.npos) message.remove_prefix(at + lead.size());
  }
  std::string_view hint;
  if (message.find("backslash") != message.npos || message.find("'\\u'") != message.npos) {
    hint = " (write a path with / or with \\\\)";
  } else if (text.find("“") != text.npos || text.find("”") != text.npos ||
             message.ends_with("''; expected string literal")) {
    hint = " (JSON takes only straight double quotes)";
  }
  return fmt::format("{}{}", message.substr(0, 300), hint);
}

void write(const Json& value, std::size_t depth, std::string& out) {
  if (value.is_number_float() && !std::isfinite(value.get<double>())) {
    out += std::isnan(value.get<double>()) ? "\"nan\"" : fmt::format("\"{}\"", value.get<double>());
    return;
  }
  if (!value.is_structured() || value.empty()) {
    out += compact(value);
    return;
  }
  const bool one_line = value.is_array() && std::none_of(value.begin(), value.end(), std::mem_fn(&Json::is_structured));
  out += value.is_array() ? '[' : '{';
  for (auto item = value.begin(); item != value.end(); ++item) {
    if (item != value.begin()) out += one_line ? ", " : ",";
    if (!one_line) out += '\n' + std::string(2 * depth + 2, ' ');
    if (value.is_object()) out += compact(item.key()) + ": ";
    write(*item, depth + 1, out);
  }
  if (!one_line) out += '\n' + std::string(2 * depth, ' ');
  out += value.is_array() ? ']' : '}';
}

}  // namespace

JsonView JsonView::parse(std::string_view text, std::string source) {
  std::vector<std::set<std::string>> open_objects;
  const auto check = [&](int depth, Json::parse_event_t event, Json& parsed) {
    limits::kNesting.check(depth, source);  // Copying and printing a value recurse.
    if (event == Json::parse_event_t::object_start) open_objects.emplace_back();
    if (event == Json::parse_event_t::object_end) open_objects.pop_back();
    if (event == Json::parse_event_t::key && !open_objects.back().insert(parsed.get<std::string>()).second) {
      throw InputError(fmt::format("{}: the key {} appears twice in one object", source, compact(parsed)));
    }
    return true;
  };
  try {
    return {Json::parse(without_trailing_commas(text), check, true, true), source};
  } catch (const Json::exception& error) {
    throw InputError(fmt::format("{}: {}", source, explain(error, text)));
  }
}

JsonView::JsonView(Json document, std::string source)
    : value_(std::make_shared<const Json>(std::move(document))), source_(std::move(source)) {}

JsonView JsonView::child(const Json& value, std::string place) const {
  JsonView view = *this;
  view.value_ = std::shared_ptr<const Json>(value_, &value);
  view.place_ = std::move(place);
  return view;
}

void JsonView::fail(std::string_view cause) const {
  throw InputError(fmt::format("{}: {}{}{}", source_, place_, place_.empty() ? "" : ": ", cause));
}

void JsonView::expected(std::string_view what) const {
  if (is_list()) fail(fmt::format("expected {}, found a list of {}", what, value_->size()));
  fail(fmt::format("expected {}, found {:.60}", what, is_object() ? "an object" : compact(*value_)));
}

bool JsonView::is_null() const { return value_->is_null(); }
bool JsonView::is_text() const { return value_->is_string(); }
bool JsonView::is_number() const { return value_->is_number(); }
bool JsonView::is_list() const { return value_->is_array(); }
bool JsonView::is_object() const { return value_->is_object(); }

JsonView JsonView::operator[](std::string_view key) const {
  if (std::optional<JsonView> member = find(key)) return *member;
  fail(fmt::format("\"{}\" is missing", key));
}

std::optional<JsonView> JsonView::find(std::string_view key) const {
  if (!is_object()) expected("an object");
  const auto member = value_->find(std::string(key));
  if (member == value_->end() || member->is_null()) return {};
  return child(*member, fmt::format("{}{}{}", place_, place_.empty() ? "" : ".", key));
}

std::vector<std::pair<std::string, JsonView>> JsonView::members() const {
  if (!is_object()) expected("an object");
  std::vector<std::pair<std::string, JsonView>> result;
  for (auto member = value_->begin(); member != value_->end(); ++member) {
    result.emplace_back(member.key(), child(*member, place_ + (place_.empty() ? "" : ".") + member.key()));
  }
  return result;
}

std::vector<JsonView> JsonView::items(std::optional<std::size_t> size) const {
  if (!is_list()) expected("a list");
  if (size && value_->size() != *size) expected(fmt::format("a list of {}", *size));
  std::vector<JsonView> result;
  for (const Json& item : *value_) result.push_back(child(item, fmt::format("{}[{}]", place_, result.size())));
  return result;
}

bool JsonView::flag() const {
  if (!value_->is_boolean()) expected("true or false");
  return value_->get<bool>();
}

std::string JsonView::text() const {
  if (!is_text()) expected("text in quotes");
  return value_->get<std::string>();
}

std::vector<std::string> JsonView::texts() const {
  std::vector<std::string> result;
  for (const JsonView& item : items()) result.push_back(item.text());
  return result;
}

std::size_t JsonView::choice(std::span<const std::string_view> names) const {
  for (std::size_t i = 0; i < names.size() && is_text(); ++i) {
    if (lower_case(trim(text())) == lower_case(names[i])) return i;
  }
  expected(fmt::format("one of {}", fmt::join(names, ", ")));
}

std::uint64_t JsonView::whole(std::uint64_t low, std::uint64_t high) const {
  std::optional<std::uint64_t> result;
  if (value_->is_number_unsigned()) {
    result = value_->get<std::uint64_t>();
  } else if (is_number()) {
    // 2e4 and 3.0 are whole numbers too.
    const double real = value_->get<double>();
    if (real >= 0 && real <= 0x1p53 && real == std::floor(real)) result = static_cast<std::uint64_t>(real);
  }
  if (!result || *result < low || *result > high) expected(fmt::format("a whole number from {} to {}", low, high));
  return *result;
}

std::size_t JsonView::index(std::size_t count) const {
  if (count == 0) fail("there is nothing for this to refer to");
  return whole(0, count - 1);
}

double JsonView::number() const {
  if (!is_number() || !std::isfinite(value_->get<double>())) expected("a number");
  return value_->get<double>();
}

double JsonView::number(double low, double high) const {
  const double result = number();
  if (result >= low && result <= high) return result;
  expected(std::isinf(high) ? fmt::format("a number of at least {}", low)
                            : fmt::format("a number from {} to {}", low, high));
}

double JsonView::any_number() const {
  if (*value_ == "inf") return std::numeric_limits<double>::infinity();
  if (*value_ == "-inf") return -std::numeric_limits<double>::infinity();
  if (*value_ == "nan") return std::numeric_limits<double>::quiet_NaN();
  return number();
}

std::vector<double> JsonView::numbers(std::optional<std::size_t> size) const {
  std::vector<double> result;
  for (const JsonView& item : items(size)) result.push_back(item.number());
  return result;
}

Matrix JsonView::matrix(std::optional<std::size_t> rows, std::optional<std::size_t> cols) const {
  const std::vector<JsonView> lines = items(rows);
  Matrix result(0, cols.value_or(lines.empty() ? 0 : lines.front().items().size()));
  for (const JsonView& line : lines) result.append_row(line.numbers(result.cols()));
  return result;
}

Json to_json(const Matrix& matrix) {
  Json rows = Json::array();
  for (std::size_t r = 0; r < matrix.rows(); ++r) {
    rows.push_back(std::vector(matrix.row(r).begin(), matrix.row(r).end()));
  }
  return rows;
}

std::string json_text(const Json& value) {
  std::string text;
  write(value, 0, text);
  return text + '\n';
}

}  // namespace amore
