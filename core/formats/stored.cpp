#include "core/formats/stored.hpp"

#include <utf8proc.h>

#include <algorithm>
#include <array>

#include "core/limits.hpp"

namespace amore {

const Stored* Stored::member(std::string_view member_name) const {
  const auto found = std::ranges::find(members, member_name, &Stored::name);
  return found == members.end() ? nullptr : &*found;
}

Column utf16_cell(std::span<const std::uint16_t> characters) {
  std::string text;
  for (const std::uint16_t character : characters) {
    std::array<utf8proc_uint8_t, 4> bytes{};
    const auto length = utf8proc_encode_char(utf8proc_codepoint_valid(character) ? character : '?', bytes.data());
    text.append(bytes.begin(), bytes.begin() + length);
  }
  Column cell;
  cell.add_text(text);
  return cell;
}

std::size_t checked_size(const ArrayShape& shape, const std::string& subject) {
  if (std::ranges::count(shape, 0) > 0) return 0;
  double size = 1;
  for (const std::size_t length : shape) size *= static_cast<double>(length);
  limits::kUnpackedBytes.check(size * sizeof(double), subject);
  return static_cast<std::size_t>(size);
}

}  // namespace amore
