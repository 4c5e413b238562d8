#include "core/formats/parts.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/names.hpp"

namespace amore {

std::size_t choose_part(std::span<const Part> parts, std::string_view kind, const std::string& file,
                        const DataSettings& settings, Notes& notes) {
  std::vector<std::string> names;
  std::size_t total = 0;
  for (const Part& part : parts) {
    if (!settings.array.empty() && fold(part.name) == fold(settings.array)) return &part - parts.data();
    if (part.size > 0) names.push_back(part.name);
    total += part.size;
  }
  if (total == 0) throw InputError(fmt::format("{}: no {} holds numbers", file, kind));
  if (!settings.array.empty()) {
    throw InputError(
        fmt::format("{}: no {} {}; {}", file, kind, in_quotes(settings.array), suggest(settings.array, names)));
  }
  const auto largest = std::ranges::max_element(parts, {}, &Part::size);
  if (10 * largest->size < 9 * total)
    throw InputError(fmt::format("{}: set data.array to the {} to read, one of {}", file, kind, list_names(names)));
  std::erase(names, largest->name);
  if (!names.empty()) {
    notes.warnings.push_back(fmt::format("{}: read the largest {}, {}, and left out {}; data.array chooses another",
                                         file, kind, in_quotes(largest->name), list_names(names)));
  }
  return largest - parts.begin();
}

}  // namespace amore
