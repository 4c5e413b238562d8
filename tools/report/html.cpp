#include "tools/report/html.hpp"

#include <fmt/core.h>

namespace amore {

std::string html_text(std::string_view text, std::size_t most) {
  std::string escaped;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    const bool within_character = (byte & 0xC0) == 0x80 && escaped.size() < most + 4;
    if (escaped.size() >= most && !within_character) return escaped + "…";
    if (std::string_view("<>&\"'").find(c) != std::string_view::npos) {
      escaped += fmt::format("&#{};", byte);
    } else {
      escaped += byte < ' ' ? ' ' : c;
    }
  }
  return escaped;
}

std::string mode_class(std::size_t mode) {
  constexpr std::size_t kColours = 7;
  return fmt::format("c{} d{}", mode % kColours, mode / kColours);
}

std::string mode_badge(std::size_t mode) {
  return fmt::format(R"(<span class="badge {}">{}</span>)", mode_class(mode), mode);
}

std::string table_html(const std::vector<std::vector<std::string>>& rows) {
  constexpr std::size_t kMostRows = 64, kMostColumns = 16, kLongestCell = 120;
  if (rows.empty()) return {};
  std::string html = "<div class=\"scrolls\"><table>";
  for (std::size_t r = 0; r < rows.size() && r <= kMostRows; ++r) {
    html += "<tr>";
    for (std::size_t c = 0; c < rows[r].size() && c < kMostColumns; ++c)
      html += (r == 0 ? "<th>" : "<td>") + html_text(rows[r][c], kLongestCell);
  }
  return html + "</table></div>\n";
}

std::string panel(std::string_view id, std::string_view title, std::string_view caption, std::string_view body) {
  if (body.empty()) return {};
  return fmt::format("<section id=\"{}\"><h2>{}</h2><p class=\"caption\">{}</p>\n{}</section>\n", id, title, caption,
                     body);
}

}  // namespace amore
