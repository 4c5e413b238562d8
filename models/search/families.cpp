#include "models/search/families.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "core/expression.hpp"
#include "core/statistics.hpp"

namespace amore {
namespace {

constexpr std::size_t kLargestFamily = 84;  // The cubes of 7 variables. Screening costs the square of this.

struct Range {
  std::string name;
  bool is_state = false;
  double low = kInfinity, high = -kInfinity;

  double size() const { return std::max(high, -low); }
};

/// Of the variables that take more than two values: any function of another is linear in it.
std::vector<Range> ranges_of(const Dataset& data, std::size_t count) {
  std::vector<Range> ranges;
  for (std::size_t v = 0; v < count; ++v) {
    Range range{spell_variable(data.variables()[v]), v < data.states.size()};
    bool inner = false;
    for (int pass = 0; pass < 2; ++pass) {
      for (std::size_t row = 0; row < data.rows(); ++row) {
        const double value = data.values(row, v);
        range.low = std::fmin(range.low, value);
        range.high = std::fmax(range.high, value);
        inner = inner || (value > range.low && value < range.high);
      }
    }
    if (inner) ranges.push_back(std::move(range));
  }
  return ranges;
}

/// The monomials of degree `low` to `high`, or the plain powers if those are too many.
Family powers(std::string name, std::span<const Range> ranges, int low, int high) {
  Family family{.name = std::move(name), .plain = high == 3};
  const auto extend = [&](const auto& self, const std::string& product, std::size_t first, int degree) -> void {
    if (degree >= low) family.members.push_back({product.substr(1)});
    for (std::size_t v = first; degree < high && v < ranges.size() && family.members.size() <= kLargestFamily; ++v)
      self(self, product + '*' + ranges[v].name, v, degree + 1);
  };
  extend(extend, "", 0, 0);
  if (family.members.size() <= kLargestFamily) return family;
  family.members.clear();
  for (const Range& x : ranges) {
    for (int degree = low; degree <= high; ++degree) family.members.push_back({fmt::format("{}^{}", x.name, degree)});
  }
  return family;
}

/// Adds the members' products with each factor, unless those are too many.
void multiply(Family& family, std::span<const std::string> factors, std::size_t count) {
  if (family.members.size() + count * factors.size() > kLargestFamily) return;
  for (std::size_t i = 0; i < count; ++i) {
    for (const std::string& factor : factors) {
      Family::Member product = family.members[i];
      product.before =
          product.before.starts_with("1/") ? factor + product.before.substr(1) : factor + '*' + product.before;
      if (product.before != fmt::format("{0}/{0}", factor)) family.members.push_back(std::move(product));
    }
  }
}

}  // namespace

std::vector<Family> families_for(const Dataset& data, bool timed) {
  const std::size_t count = data.values.cols() - (timed ? 1 : 0);
  const std::vector<Range> ranges = ranges_of(data, count);
  Family waves{"sines and cosines"}, roots{"roots, logarithms and reciprocals"}, growth{"exponentials"};
  Family saturations{"saturations"};
  Family kinks{.name = "signs and absolute values", .smooth = false, .kinked = true};
  Family physical{.name = "friction and outflow", .smooth = false, .plain = true};
  for (const Range& x : ranges) {
    const auto add = [&](Family& family, std::string_view pattern) {
      family.members.push_back({fmt::format(fmt::runtime(pattern), x.name)});
    };
    const double width = x.high - x.low;
    if (width > 0.1 && width < 1000) add(waves, "sin({})"), add(waves, "cos({})");
    if (width > 0.1 && x.size() < 30) add(growth, "exp({})"), add(growth, "exp(-{})");
    if (x.low > 0 || x.high < 0) add(roots, "1/{}");
    if (x.low > 0) add(roots, "log({})");
    if (x.low > -0.02 * x.high) {  // Positive but for its noise.
      add(roots, "sqrt({})");
      if (x.is_state) add(physical, "sqrt({})");
      std::vector<double> halves{0.05 * x.high, 0.15 * x.high, 0.5 * x.high};
      saturations.members.push_back({x.name + "/(", '+' + x.name + ')', halves});
      for (double& half : halves) half *= half;
      saturations.members.push_back({x.name + "^2/(", '+' + x.name + "^2)", halves});
    } else if (x.high > -0.02 * x.low) {
      add(kinks, "sign({})"), add(kinks, "abs({})"), add(roots, "{0}*abs({0})");
      if (x.is_state) add(physical, "sign({})"), add(physical, "abs({})"), add(physical, "{0}*abs({0})");
    }
  }
  std::vector<std::string> factors = data.variables(), angles;
  factors.resize(count);
  std::ranges::transform(factors, factors.begin(), spell_variable);
  for (const Family::Member& wave : waves.members) angles.push_back(wave.before);
  for (Family* family : {&waves, &roots, &growth, &saturations, &kinks})
    multiply(*family, factors, family->members.size());
  multiply(waves, angles, angles.size());

  std::vector<Family> families{powers("terms of degree 3", ranges, 3, 3),
                               powers("terms of degree 3 to 5", ranges, 3, 5),
                               waves,
                               roots,
                               growth,
                               saturations,
                               kinks,
                               physical};
  std::erase_if(families, [](const Family& family) { return family.members.empty(); });
  return families;
}

void add_member(const Family::Member& member, double guess, std::span<const std::string> variables,
                LibrarySettings& library) {
  std::string name;
  for (int i = 1; !member.guesses.empty() && name.empty(); ++i) {
    name = fmt::format("K{}", i);
    if (std::ranges::count(variables, name) + std::ranges::count(library.constants, name, &Constant::name) > 0)
      name.clear();
  }
  library.terms.push_back(member.before + name + member.after);
  if (name.empty()) return;
  const auto [low, high] = std::minmax({guess / 1000, guess * 1000});
  library.constants.push_back({name, guess, low, high});
}

}  // namespace amore
