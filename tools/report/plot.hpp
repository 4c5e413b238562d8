#pragma once

#include <limits>
#include <span>
#include <string>
#include <string_view>

namespace amore {

/// Grows to hold the finite values that it is shown.
struct Range {
  double low = std::numeric_limits<double>::infinity();
  double high = -std::numeric_limits<double>::infinity();

  void include(double value);
  /// Wider by a share on each side, and never empty.
  Range padded(double share) const;
};

struct Point {
  double x = 0;
  double y = 0;
};

struct Axes {
  double width = 540;  ///< In pixels at the page's full width.
  double height = 280;
  Range x;
  Range y;
  std::string x_label;  ///< HTML. Without one, the axis has no numbers either.
  std::string y_label;
};

/// An SVG chart. Styles are classes of the page's style sheet, and what lies outside the axes is cut off.
class Plot {
 public:
  explicit Plot(Axes axes);

  /// Broken at points that are not finite.
  void line(std::span<const Point> points, std::string_view style);
  void area(std::span<const Point> outline, std::string_view style);
  void box(Point corner, Point opposite, std::string_view style);
  void label(Point at, std::string_view html, std::string_view style);

  /// Within the axes, where y runs down.
  Point pixel(Point point) const;
  std::string svg() const;

 private:
  std::string path(std::span<const Point> points) const;

  Axes axes_;
  Point size_;
  std::string marks_;
};

}  // namespace amore
