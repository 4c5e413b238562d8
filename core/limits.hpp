// Every stated limit. They lie above real use, so that a slip in a job or a damaged file is refused at once rather
// than after the memory has run out. docs/data.md lists them.
#pragma once

#include <cstddef>
#include <string_view>

namespace amore::limits {

struct Limit {
  std::size_t most;
  std::string_view of;  ///< What is counted, in the plural.

  /// Throws InputError if `amount`, which may be an estimate beyond any integer, is past the limit:
  /// "<subject> needs <amount> <of>; the limit is <most>. <advice>".
  void check(double amount, std::string_view subject, std::string_view advice = {}) const;
};

inline constexpr Limit kTerms{5000, "terms"};
inline constexpr Limit kDegree{32, "factors in a monomial"};
inline constexpr Limit kVariables{1000, "states and inputs"};
inline constexpr Limit kLatent{12, "latent states"};
inline constexpr Limit kModes{32, "modes"};
inline constexpr Limit kCounts{512, "steps of duration"};
inline constexpr Limit kObjects{64, "objects in a scene"};
inline constexpr Limit kHidden{1024, "hidden units"};
/// Of an expression or of a JSON document.
inline constexpr Limit kNesting{64, "levels of nesting"};
inline constexpr Limit kColumns{20'000, "columns"};
inline constexpr Limit kRows{2'000'000'000, "rows"};
inline constexpr Limit kLineBytes{std::size_t{1} << 22, "bytes in a line"};
/// Of a file that is held whole as text: a job or a model.
inline constexpr Limit kDocumentBytes{std::size_t{1} << 28, "bytes"};
/// Of a MATLAB or HDF5 file, with each field and cell as one.
inline constexpr Limit kArrays{1'000'000, "arrays"};
/// Of one compressed file or array, and of a table that may be far larger than its file, at 8 bytes a cell.
inline constexpr Limit kUnpackedBytes{std::size_t{1} << 33, "bytes unpacked"};

}  // namespace amore::limits
