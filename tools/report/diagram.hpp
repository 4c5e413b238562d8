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
  std::string label;  ///< Always a tooltip, and drawn if the arrows are few.
  std::string second_line;
  double width = 1.5;
  bool dashed = false;
};

/// A directed graph as SVG, with its nodes on an ellipse. `id` must be unique in the page.
std::string diagram_svg(std::string_view id, std::span<const DiagramNode> nodes, std::span<const DiagramArrow> arrows);

}  // namespace amore
