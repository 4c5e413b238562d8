#include "tools/report/plot.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <vector>

namespace amore {
namespace {

constexpr double kLeft = 76;
constexpr double kRight = 14;
constexpr double kTop = 6;

struct Tick {
  double value = 0;
  std::string text;
};

/// Up to about `most` multiples of 1, 2 or 5 times a power of ten, with the digits that tell them apart.
std::vector<Tick> ticks(Range range, double most) {
  const double least = (range.high - range.low) / most;
  const double power = std::pow(10.0, std::floor(std::log10(least)));
  const double step = power * (least <= power ? 1 : least <= 2 * power ? 2 : least <= 5 * power ? 5 : 10);
  const double digits = std::log10(std::max(-range.low, range.high) / step) + 2;
  std::vector<Tick> found;
  for (int i = 0; std::isfinite(digits) && i <= most; ++i) {
    const double value = (std::ceil(range.low / step) + i) * step + 0.0;
    if (value <= range.high)
      found.push_back({value, fmt::format("{:.{}g}", value, std::clamp(static_cast<int>(digits), 5, 15))});
  }
  return found;
}

/// A coordinate, to a tenth of a pixel. Fixed notation takes several times as long.
std::string tenths(double pixels) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(), std::round(10 * pixels) / 10).ptr};
}

}  // namespace

void Range::include(double value) {
  if (!std::isfinite(value)) return;
  low = std::min(low, value);
  high = std::max(high, value);
}

Range Range::padded(double share) const {
  if (low > high) return {0, 1};
  const bool flat = high - low <= 1e-12 * std::abs(high);
  const double pad = flat ? (high == 0 ? 1 : std::abs(high) / 10) : share * (high - low);
  return {low - pad, high + pad};
}

Plot::Plot(Axes axes)
    : axes_(std::move(axes)),
      size_{axes_.width - kLeft - kRight, axes_.height - kTop - (axes_.x_label.empty() ? 6 : 40)} {
  axes_.x = axes_.x.padded(0);
  axes_.y = axes_.y.padded(0);
}

Point Plot::pixel(Point point) const {
  const auto along = [](double value, Range range) {
    return std::clamp((value - range.low) / (range.high - range.low), -4.0, 5.0);
  };
  return {size_.x * along(point.x, axes_.x), size_.y * (1 - along(point.y, axes_.y))};
}

std::string Plot::path(std::span<const Point> points) const {
  std::string text;
  bool drawing = false;
  for (const Point& point : points) {
    const Point at = pixel(point);
    const bool known = !std::isnan(at.x) && !std::isnan(at.y);
    // A line of no length makes a lone point show as a dot.
    if (known) text += (drawing ? 'L' : 'M') + tenths(at.x) + ' ' + tenths(at.y) + (drawing ? "" : "h0");
    drawing = known;
  }
  return text;
}

void Plot::line(std::span<const Point> points, std::string_view style) {
  if (!points.empty()) marks_ += fmt::format(R"(<path class="line {}" d="{}"/>)", style, path(points));
}

void Plot::area(std::span<const Point> outline, std::string_view style) {
  marks_ += fmt::format(R"(<path class="area {}" d="{}"/>)", style, path(outline));
}

void Plot::box(Point corner, Point opposite, std::string_view style) {
  area(std::vector<Point>{corner, {corner.x, opposite.y}, opposite, {opposite.x, corner.y}}, style);
}

void Plot::label(Point at, std::string_view html, std::string_view style) {
  const Point place = pixel(at);
  if (std::isnan(place.x) || std::isnan(place.y)) return;
  marks_ += fmt::format(R"(<text class="mark {}" x="{:.1f}" y="{:.1f}">{}</text>)", style, place.x, place.y, html);
}

std::string Plot::svg() const {
  std::string frame;
  for (const Tick& tick : ticks(axes_.x, size_.x / 70)) {
    const double x = pixel({tick.value, 0}).x;
    frame += fmt::format(R"(<path class="grid" d="M{:.1f} 0v{}"/>)", x, size_.y);
    if (!axes_.x_label.empty())
      frame += fmt::format(R"(<text class="tick" x="{:.1f}" y="{}">{}</text>)", x, size_.y + 12, tick.text);
  }
  for (const Tick& tick : ticks(axes_.y, std::max(size_.y / 34, 4.0))) {
    frame +=
        fmt::format(R"(<path class="grid" d="M0 {0:.1f}h{1}"/><text class="tick side" x="-6" y="{0:.1f}">{2}</text>)",
                    pixel({0, tick.value}).y, size_.x, tick.text);
  }
  // A letter on its side is hard to read, and a short name has room to stand upright.
  const int turn = axes_.y_label.size() <= 2 ? 0 : -90;
  frame += fmt::format(R"svg(<text x="{}" y="{}">{}</text><text transform="translate({} {}) rotate({})">{}</text>)svg",
                       size_.x / 2, size_.y + 30, axes_.x_label, 9 - kLeft, size_.y / 2, turn, axes_.y_label);
  return fmt::format(
      R"(<svg class="plot" role="img" aria-label="A chart of {}" viewBox="{} {} {} {}">{}<svg width="{}" height="{}">{}</svg></svg>)"
      "\n",
      axes_.y_label, -kLeft, -kTop, axes_.width, axes_.height, frame, size_.x, size_.y, marks_);
}

}  // namespace amore
