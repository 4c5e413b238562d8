#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/matrix.hpp"

namespace amore {

/// Keeps its keys in the order they were written.
using Json = nlohmann::ordered_json;

/// A value in a parsed document that knows its place there. Each accessor checks the value, and throws an InputError
/// such as `model.json: modes[1].share: expected a number, found "half"`. A view keeps its document alive.
class JsonView {
 public:
  /// Comments and trailing commas are allowed; repeated keys are not. `source` names the text in errors.
  static JsonView parse(std::string_view text, std::string source);
  JsonView(Json document, std::string source);

  bool is_null() const;
  bool is_text() const;
  bool is_number() const;
  bool is_list() const;
  bool is_object() const;

  JsonView operator[](std::string_view key) const;
  /// Empty if the key is absent or null.
  std::optional<JsonView> find(std::string_view key) const;
  std::vector<std::pair<std::string, JsonView>> members() const;
  /// The items of a list, which must have `size` of them if that is given.
  std::vector<JsonView> items(std::optional<std::size_t> size = {}) const;

  bool flag() const;
  std::string text() const;
  std::vector<std::string> texts() const;
  /// The position of this text among `names`, in any letter case.
  std::size_t choice(std::span<const std::string_view> names) const;
  /// A whole number in low..high.
  std::uint64_t whole(std::uint64_t low, std::uint64_t high) const;
  /// A whole number below `count`.
  std::size_t index(std::size_t count) const;
  /// A finite number.
  double number() const;
  double number(double low, double high) const;
  /// Also takes "inf", "-inf" and "nan", which is how json_text() writes them.
  double any_number() const;
  /// Finite numbers.
  std::vector<double> numbers(std::optional<std::size_t> size = {}) const;
  /// A list of equally long lists of finite numbers.
  Matrix matrix(std::optional<std::size_t> rows = {}, std::optional<std::size_t> cols = {}) const;

  const Json& value() const { return *value_; }
  /// Throws an InputError about this value.
  [[noreturn]] void fail(std::string_view cause) const;
  /// Throws an InputError that says what was expected here and what was found.
  [[noreturn]] void expected(std::string_view what) const;

 private:
  JsonView child(const Json& value, std::string place) const;

  std::shared_ptr<const Json> value_;
  std::string source_;
  std::string place_;
};

/// A matrix as a list of rows.
Json to_json(const Matrix& matrix);

/// Indented text with each list of plain values on one line. Numbers read back to the same bits.
std::string json_text(const Json& value);

}  // namespace amore
