// A section is its name, its rate in hertz, and a table whose rows are numbered by "Frame" and "Sub Frame".
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/formats/parts.hpp"
#include "core/formats/text.hpp"
#include "core/names.hpp"
#include "core/table/delimited.hpp"

namespace amore {
namespace {

constexpr std::string_view kPadding = " \t,;|\"";

struct Section {
  double rate = 0;
  std::size_t first_line = 0;
  std::string text;
};

/// The only cell of a line; empty if it has several.
std::string_view lone_cell(std::string_view line) {
  line.remove_prefix(std::min(line.find_first_not_of(kPadding), line.size()));
  line = line.substr(0, line.find_last_not_of(kPadding) + 1);
  return line.find_first_of(kPadding.substr(1)) == std::string_view::npos ? line : std::string_view();
}

bool names_frames(std::string_view line) {
  std::string letters = lower_case(line.substr(0, 32));
  std::erase_if(letters, [](char c) { return kPadding.find(c) != std::string_view::npos; });
  return letters.starts_with("framesubframe");
}

std::optional<double> rate_in(std::string_view line) {
  const auto number = parse_number(lone_cell(line));
  return number && number->value > 0 ? std::optional(number->value) : std::nullopt;
}

/// Frames count from 1, and the subframes of each from 0.
void replace_frames_by_time(double rate, Table& table) {
  const Column &frames = table.columns[0], &subframes = table.columns[1];
  double per_frame = 1;
  for (std::size_t row = 0; row < table.rows(); ++row) per_frame = std::fmax(per_frame, subframes.number(row) + 1);
  Column time("time");
  time.unit = "s";
  for (std::size_t row = 0; row < table.rows(); ++row)
    time.add(((frames.number(row) - 1) * per_frame + subframes.number(row)) / rate);
  table.columns.erase(table.columns.begin(), table.columns.begin() + 2);
  table.time_column = table.add_column(std::move(time));
  table.notes.facts.push_back(fmt::format("Layout: Vicon; the time is from Frame and Sub Frame, at {} Hz", rate));
}

}  // namespace

std::optional<Table> read_vicon(LineReader& lines, const DataSettings& settings) {
  const auto head = lines.head();
  const auto names = std::ranges::find_if(head, names_frames, &HeadLine::text);
  if (names == head.end() || std::none_of(head.begin(), names, [](const HeadLine& line) { return rate_in(line.text); }))
    return std::nullopt;

  std::vector<Part> parts;
  std::vector<Section> sections;
  std::string title;
  std::size_t since_title = 0;  // Bytes of the last section's text.
  for (Line line; lines.next(line);) {
    if (const auto rate = rate_in(line.text); rate && (!title.empty() || sections.empty())) {
      if (!sections.empty()) sections.back().text.resize(sections.back().text.size() - since_title);
      sections.push_back({*rate, line.number + 1});
      parts.push_back({std::exchange(title, {})});
      continue;
    }
    if (line.text.find_first_not_of(kPadding) != std::string_view::npos) {
      title = lone_cell(line.text);
      since_title = 0;
    }
    if (sections.empty()) continue;
    sections.back().text.append(line.text).append(line.ended ? "\n" : "");
    since_title += line.text.size() + 1;
    if (parts.back().size > 0 || names_frames(line.text)) parts.back().size += line.text.size();
  }
  Notes notes;
  const Section& section = sections[choose_part(parts, "section", lines.name(), settings, notes)];
  const std::string text =
      std::string(section.first_line - 1, '\n') + section.text;  // So that lines keep their numbers.
  Table table = read_delimited(LineReader(open_memory(text), lines.name()), settings);
  if (table.columns.size() > 2 && names_frames(table.columns[0].name + table.columns[1].name))
    replace_frames_by_time(section.rate, table);
  std::ranges::move(notes.warnings, std::back_inserter(table.notes.warnings));
  note_encoding(lines, section.first_line, table.notes);
  return table;
}

}  // namespace amore
