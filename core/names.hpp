#pragma once

#include <span>
#include <string>
#include <string_view>

namespace amore {

/// Without the ASCII white space at either end.
std::string_view trim(std::string_view text);

/// With ASCII letters in lower case.
std::string lower_case(std::string_view text);

/// Users' text for a message: in single quotes, cut short if long, and with control characters escaped.
std::string in_quotes(std::string_view text);

/// "'a', 'b', 'c'", cut short if there are many.
std::string list_names(std::span<const std::string> names);

/// The known name that `name` is most likely a slip for, or nothing if none is close.
std::string nearest_name(std::string_view name, std::span<const std::string> known);

/// What to add to a message about an unknown name: "did you mean 'x'?", or else "the choices are 'a', 'b'".
std::string suggest(std::string_view name, std::span<const std::string> known);

}  // namespace amore
