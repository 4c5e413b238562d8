#pragma once

#include <cstddef>
#include <span>
#include <string>

namespace amore {

struct DiagramNode {
  std::string label;  ///< HTML, as are the other texts.
  std::string style;
};

struct DiagramArrow {
  std::size_t from = 0;
  std::size_t to = 0;
  std::string label;  ///< Always a tooltip, and only that in a graph of over 64 arrows.
  std::string second_line;
  double width = 1.5;
  bool dashed = false;
};

/// A directed graph as SVG, with its nodes on an ellipse. A label goes beside its arrow where it crosses nothing, and
/// otherwise into a list below. `id` must be unique in the page.
std::string diagram_html(std::string_view id, std::span<const DiagramNode> nodes, std::span<const DiagramArrow> arrows);

}  // namespace amore
