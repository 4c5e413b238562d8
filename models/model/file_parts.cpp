#include "models/model/file_parts.hpp"

#include <nlohmann/json.hpp>
#include <optional>

namespace amore {

std::vector<double> read_bounded(const JsonView& json, std::size_t size, double low, double high) {
  std::vector<double> values;
  for (const JsonView& item : json.items(size)) values.push_back(item.number(low, high));
  return values;
}

Json terms_json(const Library& library, std::span<const double> values) {
  Json json = Json::object();
  for (std::size_t p = 0; p < values.size(); ++p) {
    if (values[p] != 0) json[library.terms()[p].name] = values[p];
  }
  return json;
}

std::vector<double> read_terms(const JsonView& json, const Library& library, bool finite) {
  std::vector<double> values(library.size());
  for (const auto& [name, value] : json.members()) {
    const std::optional<std::size_t> term = library.find(name);
    if (!term) value.fail("the model's library has no such term");
    values[*term] = finite ? value.number() : value.any_number();
  }
  return values;
}

}  // namespace amore
