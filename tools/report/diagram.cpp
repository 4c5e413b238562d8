#include "tools/report/diagram.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

namespace amore {
namespace {

using Place = std::complex<double>;

constexpr std::size_t kMostLabels = 10;

std::string coordinates(Place place) { return fmt::format("{:.1f} {:.1f}", place.real(), place.imag()); }
Place unit(Place place) { return place / std::abs(place); }

struct Curve {
  std::string path;
  Place label;
};

/// Bent to its left, so that an arrow and its reverse lie apart.
Curve arc(Place from, Place to, double radius) {
  const Place left = unit(to - from) * Place(0, -1);
  const Place control = (from + to) / 2.0 + left * std::min(0.22 * std::abs(to - from), 64.0);
  const Place start = from + radius * unit(control - from);
  const Place end = to + (radius + 8) * unit(control - to);
  return {fmt::format("M{}Q{} {}", coordinates(start), coordinates(control), coordinates(end)),
          (start + 2.0 * control + end) / 4.0 + 14.0 * left};
}

/// Above a node, or below one in the lower half, where there is room for a label.
Curve loop(Place at, double radius) {
  const Place out(0, at.imag() > 1 ? 1 : -1);
  const auto ray = [&](double angle, double length) { return coordinates(at + out * std::polar(length, angle)); };
  return {fmt::format("M{}C{} {} {}", ray(-0.5, radius), ray(-0.5, radius + 58), ray(0.5, radius + 58),
                      ray(0.5, radius + 8)),
          at + out * (radius + 52)};
}

}  // namespace

std::string diagram_svg(std::string_view id, std::span<const DiagramNode> nodes, std::span<const DiagramArrow> arrows) {
  const auto count = static_cast<double>(nodes.size());
  const double radius = std::min(26.0, 330 / count);
  const auto place = [&](std::size_t node) {
    const double angle = std::numbers::pi * (2 * static_cast<double>(node) / count - (nodes.size() == 2 ? 1 : 0.5));
    return nodes.size() == 1 ? Place() : Place(170 * std::cos(angle), 130 * std::sin(angle));
  };
  double top = 0;
  double bottom = 0;
  const auto make_room = [&](Place at, double size) {
    top = std::min(top, at.imag() - size);
    bottom = std::max(bottom, at.imag() + size);
  };

  std::string lines;
  std::string labels;
  for (const DiagramArrow& arrow : arrows) {
    const Curve curve =
        arrow.from == arrow.to ? loop(place(arrow.from), radius) : arc(place(arrow.from), place(arrow.to), radius);
    lines += fmt::format(
        R"svg(<path class="arrow{}" stroke-width="{:.1f}" marker-end="url(#{}-tip)" d="{}"><title>{} {}</title></path>)svg",
        arrow.dashed ? " unsure" : "", arrow.width, id, curve.path, arrow.label, arrow.second_line);
    make_room(curve.label, arrow.second_line.empty() ? 16 : 32);
    if (arrows.size() > kMostLabels) continue;
    // Two lines grow away from the middle, and so away from their arrow.
    const double y = curve.label.imag() - (!arrow.second_line.empty() && curve.label.imag() < 0 ? 17 : 0);
    labels += fmt::format(
        R"(<text class="mark rule" x="{0:.1f}" y="{1:.1f}">{2}<tspan x="{0:.1f}" dy="17">{3}</tspan></text>)",
        curve.label.real(), y, arrow.label, arrow.second_line);
  }
  for (std::size_t node = 0; node < nodes.size(); ++node) {
    const Place at = place(node);
    make_room(at, radius + 8);
    lines += fmt::format(
        R"(<circle class="node {0}" cx="{1:.1f}" cy="{2:.1f}" r="{3:.1f}"/><text class="name" x="{1:.1f}" y="{2:.1f}" style="font-size:{4:.0f}px">{5}</text>)",
        nodes[node].style, at.real(), at.imag(), radius, 4 + radius / 2, nodes[node].label);
  }
  return fmt::format(
      R"(<svg class="diagram" role="img" aria-label="A directed graph" viewBox="-270 {:.0f} 540 {:.0f}">)"
      R"(<marker id="{}-tip" markerUnits="userSpaceOnUse" markerWidth="12" markerHeight="12" refX="4" refY="6" orient="auto">)"
      R"(<path class="tip" d="M0 1L11 6L0 11z"/></marker>{}{}</svg>)"
      "\n",
      top, bottom - top, id, lines, labels);
}

}  // namespace amore
