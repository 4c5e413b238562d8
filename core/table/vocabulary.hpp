// The words by which people and programs mark the parts of a table.
#pragma once

#include <string>
#include <string_view>

namespace amore {

/// "t" for "run.t", and the whole of a name with no such parts.
std::string_view last_field(std::string_view name);
/// A column's name in lower case and without its unit: "time" for "Time (s)", "Time [ms]" and "time/s".
std::string bare_name(std::string_view name);

/// What a column's name suggests that it holds. Those for time come first, from the surest.
enum class NameHint { time, date, counter, series, object, label, derivative, none };
NameHint name_hint(std::string_view name);
/// TestTime, header.stamp and the like, which may as well be durations.
bool mentions_time(std::string_view name);
bool mentions_likelihood(std::string_view name);
/// The two columns of a table with a row for each signal and time: TagName and Value, or entity_id and state.
bool names_signals(std::string_view name);
bool names_values(std::string_view name);

/// NaN, n/a, #DIV/0!, an infinity and the like.
bool means_missing(std::string_view text);
/// V, (ms), [m/s] and the like.
bool is_unit(std::string_view text);
/// Total, Mean and the like.
bool is_summary_word(std::string_view text);
/// Whether a line starts with #, % or //.
bool starts_comment(std::string_view line);

}  // namespace amore
