#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace amore {

/// In bytes: room for any sentence of the program's, but not for any name that it may quote.
inline constexpr std::size_t kLongText = 4000;

/// Users' text for an element or a quoted attribute: escaped, and cut short after about `most` bytes.
std::string html_text(std::string_view text, std::size_t most = 60);

/// The classes that give an element a mode's colour, and past the palette also a pattern of dashes.
std::string mode_class(std::size_t mode);

/// A mode's number on its colour.
std::string mode_badge(std::size_t mode);

/// The leading rows of a table of plain text, of which the first is the header.
std::string table_html(const std::vector<std::vector<std::string>>& rows);

/// A titled box; nothing if it has no body. `caption` and `body` are HTML.
std::string panel(std::string_view id, std::string_view title, std::string_view caption, std::string_view body);

}  // namespace amore
