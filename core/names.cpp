#include "core/names.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/io/encoding.hpp"
#include "core/matrix.hpp"

namespace amore {
namespace {

constexpr std::size_t kLongestShown = 80;
constexpr std::size_t kMostListed = 24;

/// Insertions, deletions, substitutions and swaps of neighbours.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  Array2<std::size_t> cost(a.size() + 1, b.size() + 1);
  for (std::size_t i = 0; i <= a.size(); ++i) cost(i, 0) = i;
  for (std::size_t j = 0; j <= b.size(); ++j) cost(0, j) = j;
  for (std::size_t i = 1; i <= a.size(); ++i) {
    for (std::size_t j = 1; j <= b.size(); ++j) {
      cost(i, j) = std::min({cost(i - 1, j) + 1, cost(i, j - 1) + 1, cost(i - 1, j - 1) + (a[i - 1] != b[j - 1])});
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1]) {
        cost(i, j) = std::min(cost(i, j), cost(i - 2, j - 2) + 1);
      }
    }
  }
  return cost(a.size(), b.size());
}

}  // namespace

std::string_view trim(std::string_view text) {
  const auto blank = [](char c) { return c == ' ' || (c >= '\t' && c <= '\r'); };
  while (!text.empty() && blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && blank(text.back())) text.remove_suffix(1);
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

std::string in_quotes(std::string_view text) {
  const bool utf8 = is_utf8(text);
  std::string shown = "'";
  for (std::size_t i = 0; i < text.size(); ++i) {
    const auto byte = static_cast<unsigned char>(text[i]);
    const bool inside_character = utf8 && (byte & 0xC0) == 0x80;
    if (shown.size() > kLongestShown && !inside_character) return shown + "...'";
    if (utf8 && byte == 0xC2 && static_cast<unsigned char>(text[i + 1]) < 0xA0) {  // A control character past ASCII.
      shown += fmt::format("\\x{:02x}", static_cast<unsigned char>(text[++i]));
    } else if (byte < 0x20 || byte == 0x7F || (!utf8 && byte >= 0x80)) {
      shown += fmt::format("\\x{:02x}", byte);
    } else {
      shown += text[i];
    }
  }
  return shown + "'";
}

std::string list_names(std::span<const std::string> names) {
  std::string list;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (i == kMostListed) return fmt::format("{} and {} more", list, names.size() - i);
    list += (i > 0 ? ", " : "") + in_quotes(names[i]);
  }
  return list;
}

std::string nearest_name(std::string_view name, std::span<const std::string> known) {
  const std::string wanted = lower_case(name.substr(0, kLongestShown));
  std::string nearest;
  std::size_t least = kLongestShown;
  for (const std::string& candidate : known) {
    const std::string other = lower_case(std::string_view(candidate).substr(0, kLongestShown));
    const std::size_t shorter = std::min(wanted.size(), other.size());
    const std::size_t distance = edit_distance(wanted, other);
    const bool part = shorter >= 3 && distance == std::max(wanted.size(), other.size()) - shorter;
    if (distance < least && (part || distance <= (shorter + 1) / 3)) {
      least = distance;
      nearest = candidate;
    }
  }
  return nearest;
}

std::string suggest(std::string_view name, std::span<const std::string> known) {
  if (known.empty()) return "there are none";
  const std::string nearest = nearest_name(name, known);
  return nearest.empty() ? "the choices are " + list_names(known) : "did you mean " + in_quotes(nearest) + "?";
}

}  // namespace amore
