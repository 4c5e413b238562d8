#include "tools/report/diagram.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <optional>
#include <vector>

namespace amore {
namespace {

using Place = std::complex<double>;

constexpr std::size_t kMostLabels = 64;

std::string coordinates(Place place) { return fmt::format("{:.1f} {:.1f}", place.real(), place.imag()); }
Place unit(Place place) { return place / std::abs(place); }

struct Box {
  Place centre;
  Place half;  ///< Of the width and the height.

  double gap(const Box& other) const {
    const Place apart = other.centre - centre, reach = other.half + half;
    return std::hypot(std::max(std::abs(apart.real()) - reach.real(), 0.0),
                      std::max(std::abs(apart.imag()) - reach.imag(), 0.0));
  }
};

/// A cubic Bezier curve.
struct Curve {
  Place at(double t) const {
    const double s = 1 - t;
    return s * s * (s * points[0] + 3 * t * points[1]) + t * t * (3 * s * points[2] + t * points[3]);
  }
  std::string path() const {
    return fmt::format("M{}C{} {} {}", coordinates(points[0]), coordinates(points[1]), coordinates(points[2]),
                       coordinates(points[3]));
  }
  /// The least gap between it and a box.
  double distance(const Box& box) const {
    constexpr int kPoints = 96;
    double least = std::numeric_limits<double>::infinity();
    for (int i = 0; i <= kPoints; ++i) least = std::min(least, box.gap({at(static_cast<double>(i) / kPoints), {}}));
    return least;
  }

  std::array<Place, 4> points;
};

/// Bent to its left, so that an arrow and its reverse lie apart.
Curve arc(Place from, Place to, double radius) {
  const Place left = unit(to - from) * Place(0, -1);
  const Place control = (from + to) / 2.0 + left * std::min(0.22 * std::abs(to - from), 64.0);
  const Place start = from + radius * unit(control - from);
  const Place end = to + (radius + 8) * unit(control - to);
  return {{start, (start + 2.0 * control) / 3.0, (end + 2.0 * control) / 3.0, end}};
}

/// On the side of a node that is `out` of the diagram.
Curve loop(Place at, Place out, double radius) {
  const auto ray = [&](double angle, double length) { return at + out * std::polar(length, angle); };
  return {{ray(-0.5, radius), ray(-0.5, radius + 58), ray(0.5, radius + 58), ray(0.5, radius + 8)}};
}

/// An upper bound on the width of escaped text in the labels' monospaced font, where East Asian letters take two cells.
double label_width(std::string_view html) {
  constexpr double kCell = 8.4;
  double cells = 0;
  for (std::size_t i = 0; i < html.size(); ++i) {
    const auto byte = static_cast<unsigned char>(html[i]);
    if (byte == '&') i = std::min(html.find(';', i), html.size());
    cells += byte >= 0xE0 ? 2 : (byte & 0xC0) == 0x80 ? 0 : 1;
  }
  return kCell * cells;
}

/// A place beside an arrow, as near its middle as can be, that is clear of every arrow and of all that is `taken`.
/// No other arrow is as near to it, so that it is plain whose label it is.
std::optional<Box> find_room(std::span<const Curve> curves, std::size_t own, Place half, std::span<const Box> taken) {
  constexpr double kGap = 5, kWidest = 400;
  const Curve& curve = curves[own];
  for (const double t : {0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8}) {
    for (const double side : {-1.0, 1.0}) {
      const Place normal = unit(curve.at(t + 0.01) - curve.at(t - 0.01)) * Place(0, side);
      // Beside a slanted arrow it is the label's corner that touches.
      const auto offset = [&](double along, double size) {
        return std::clamp(5 * along, -1.0, 1.0) * size + kGap * along;
      };
      const Box box{curve.at(t) + Place(offset(normal.real(), half.real()), offset(normal.imag(), half.imag())), half};
      bool clear = std::abs(box.centre.real()) + half.real() < kWidest && curve.distance(box) > kGap / 2 &&
                   std::ranges::all_of(taken, [&](const Box& other) { return box.gap(other) > kGap; });
      for (std::size_t i = 0; clear && i < curves.size(); ++i) clear = i == own || curves[i].distance(box) > 3 * kGap;
      if (clear) return box;
    }
  }
  return {};
}

}  // namespace

std::string diagram_html(std::string_view id, std::span<const DiagramNode> nodes,
                         std::span<const DiagramArrow> arrows) {
  constexpr double kLine = 17;
  const auto count = static_cast<double>(nodes.size());
  const double radius = std::min(26.0, 330 / count);
  const Place size = nodes.size() > 4 ? Place(210, 190) : Place(170, 130);
  const auto place = [&](std::size_t node) {
    const double angle = std::numbers::pi * (2 * static_cast<double>(node) / count - (nodes.size() == 2 ? 1 : 0.5));
    return nodes.size() == 1 ? Place() : Place(size.real() * std::cos(angle), size.imag() * std::sin(angle));
  };

  std::string marks;
  std::vector<Curve> curves;
  std::vector<Box> taken, drawn;
  for (const DiagramArrow& arrow : arrows) {
    const Place from = place(arrow.from);
    curves.push_back(arrow.from != arrow.to ? arc(from, place(arrow.to), radius)
                                            : loop(from, nodes.size() > 2 ? unit(from) : Place(0, -1), radius));
    drawn.push_back({curves.back().at(0.5), {12, 12}});
    marks += fmt::format(
        R"svg(<path class="arrow{}" stroke-width="{:.1f}" marker-end="url(#{}-tip)" d="{}"><title>{} {}</title></path>)svg",
        arrow.dashed ? " unsure" : "", arrow.width, id, curves.back().path(), arrow.label, arrow.second_line);
  }
  for (std::size_t node = 0; node < nodes.size(); ++node) {
    const Place at = place(node);
    taken.push_back({at, {radius, radius}});
    marks += fmt::format(
        R"(<circle class="node {0}" cx="{1:.1f}" cy="{2:.1f}" r="{3:.1f}"/><text class="name" x="{1:.1f}" y="{2:.1f}" style="font-size:{4:.0f}px">{5}</text>)",
        nodes[node].style, at.real(), at.imag(), radius, 4 + radius / 2, nodes[node].label);
  }
  std::string listed;
  for (std::size_t i = 0; i < arrows.size() && arrows.size() <= kMostLabels; ++i) {
    const DiagramArrow& arrow = arrows[i];
    if (arrow.label.empty() && arrow.second_line.empty()) continue;
    const double lines = arrow.label.empty() || arrow.second_line.empty() ? 1 : 2;
    const Place half(std::max(label_width(arrow.label), label_width(arrow.second_line)) / 2, lines * kLine / 2);
    if (const std::optional<Box> box = find_room(curves, i, half, taken)) {
      taken.push_back(*box);
      marks +=
          fmt::format(R"(<text class="rule" x="{0:.1f}" y="{1:.1f}">{2}<tspan x="{0:.1f}" dy="{3}">{4}</tspan></text>)",
                      box->centre.real(), box->centre.imag() - (lines - 1) * kLine / 2, arrow.label,
                      (lines - 1) * kLine, arrow.second_line);
    } else {
      listed += fmt::format("<p class=\"equation rule\">{} → {}: {}{}{}</p>\n", nodes[arrow.from].label,
                            nodes[arrow.to].label, arrow.label, lines > 1 ? ", " : "", arrow.second_line);
    }
  }

  drawn.insert(drawn.end(), taken.begin(), taken.end());
  double top = 0, bottom = 0, reach = 262;
  for (const Box& box : drawn) {
    top = std::min(top, box.centre.imag() - box.half.imag());
    bottom = std::max(bottom, box.centre.imag() + box.half.imag());
    reach = std::max(reach, std::abs(box.centre.real()) + box.half.real());
  }
  return fmt::format(
      R"(<svg class="diagram" role="img" aria-label="A directed graph" viewBox="{:.0f} {:.0f} {:.0f} {:.0f}">)"
      R"(<marker id="{}-tip" markerUnits="userSpaceOnUse" markerWidth="12" markerHeight="12" refX="4" refY="6" orient="auto">)"
      R"(<path class="tip" d="M0 1L11 6L0 11z"/></marker>{}</svg>)"
      "\n{}",
      -reach - 8, top - 8, 2 * reach + 16, bottom - top + 16, id, marks, listed);
}

}  // namespace amore
