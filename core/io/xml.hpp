#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "core/io/input.hpp"

namespace amore {

/// An element as it opens. Its name and those of its attributes are without their namespace.
struct XmlElement {
  std::string_view name;
  const char** attributes = nullptr;  ///< Names and values by turns, and then null.

  /// Empty if there is none.
  std::string_view attribute(std::string_view key) const;
};

struct XmlEvents {
  std::function<void(const XmlElement&)> open;
  /// With the text since the last tag. May be null.
  std::function<void(std::string_view name, std::string_view text)> close;
};

/// Streams a document. Throws InputError, about `subject`, if it is not XML or has a DTD, which could declare entities.
void parse_xml(const ByteSource& source, const std::string& subject, const XmlEvents& events);

}  // namespace amore
