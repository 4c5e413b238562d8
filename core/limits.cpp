#include "core/limits.hpp"

#include <fmt/core.h>

#include <string>

#include "core/error.hpp"

namespace amore::limits {

void Limit::check(double amount, std::string_view subject, std::string_view advice) const {
  if (amount <= static_cast<double>(most)) return;
  const std::string count = amount < 1e15 ? fmt::format("{:.0f}", amount) : fmt::format("{:.2g}", amount);
  throw InputError(
      fmt::format("{} needs {} {}; the limit is {}{}{}", subject, count, of, most, advice.empty() ? "" : ". ", advice));
}

}  // namespace amore::limits
