#include "core/table/vocabulary.hpp"

#include <algorithm>

#include "core/io/encoding.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

/// `words` has a space before and after each word.
bool among(std::string_view word, std::string_view words) {
  if (word.empty() || word.find(' ') != std::string_view::npos) return false;
  for (std::size_t at = words.find(word); at != std::string_view::npos; at = words.find(word, at + 1)) {
    if (words[at - 1] == ' ' && words[at + word.size()] == ' ') return true;
  }
  return false;
}

/// The bare name with its words joined by underscores, and none in front: "elapsed_time" for "_Elapsed time (s)".
std::string joined_words(std::string_view name) {
  std::string word = bare_name(name);
  std::ranges::replace_if(
      word, [](char c) { return c == ' ' || c == '.' || c == '-'; }, '_');
  return word.erase(0, word.find_first_not_of('_'));
}

bool mentions(std::string_view name, std::initializer_list<std::string_view> parts) {
  const std::string folded = fold(name);
  return std::ranges::any_of(parts, [&](std::string_view part) { return folded.find(part) != std::string::npos; });
}

}  // namespace

std::string_view last_field(std::string_view name) {
  const std::size_t dot = name.substr(0, name.find_first_of("([")).rfind('.');
  const bool field = dot != std::string_view::npos && dot + 1 < name.size() && name[dot + 1] != ' ';
  return field ? name.substr(dot + 1) : name;
}

std::string bare_name(std::string_view name) {
  const std::string folded = fold(name);
  return std::string(trim(std::string_view(folded).substr(0, folded.find_first_of("([/", 1))));
}

NameHint name_hint(std::string_view name) {
  if (fold(last_field(name)).starts_with("der(")) return NameHint::derivative;
  if (last_field(name) != name && name_hint(last_field(name)) == NameHint::time) return NameHint::time;
  std::string word = joined_words(name);
  // The last part of time_s, elapsed_ms or run_id says nothing about the role.
  const std::size_t last = word.rfind('_');
  if (last != std::string::npos &&
      among(word.substr(last + 1), " s ms us μs ns sec secs seconds min h id no nr number index idx name stamp utc ")) {
    word.resize(last);
  }
  if (among(word,
            " t time times timestamp datetime date_time elapsed elapsed_time seconds_elapsed time_elapsed sim_time "
            "simtime rel_time relative_time tout zeit uhrzeit temps tiempo tempo tijd tid czas время 时间 時間 時刻 "
            "시간 ")) {
    return NameHint::time;
  }
  if (among(
          word,
          " date datum fecha second seconds sec secs ms millis micros minute minutes hour hours day days week year ")) {
    return NameHint::date;
  }
  if (among(word, " frame sample samples step timestep index idx row record tick iteration # unnamed:_0 ")) {
    return NameHint::counter;
  }
  if (among(word,
            " series run trial trajectory traj experiment episode sequence seq scene recording subject session batch "
            "case shot track file id ")) {
    return NameHint::series;
  }
  if (among(word, " object obj particle agent body person vehicle animal ")) return NameHint::object;
  if (among(word, " mode modes label labels regime class segment true_mode mode_true ground_truth "))
    return NameHint::label;
  return NameHint::none;
}

bool mentions_time(std::string_view name) { return mentions(name, {"time", "stamp", "clock", "elapsed", "zeit"}); }

bool mentions_likelihood(std::string_view name) { return mentions(name, {"likelihood", "confidence", "visibility"}); }

bool names_signals(std::string_view name) {
  std::string word = joined_words(name);
  std::erase(word, '_');
  for (const std::string_view last : {"name", "id"}) {
    if (word.ends_with(last)) word.resize(word.size() - last.size());
  }
  return among(word, " signal field variable metric parameter quantity entity statistic tag ");
}

bool names_values(std::string_view name) {
  return among(joined_words(name), " value values val state reading measurement result wert messwert valeur valor ");
}

bool means_missing(std::string_view text) {
  if (text.size() > 12) return false;
  if (text.find_first_not_of("-.?*") == std::string_view::npos) return true;
  if (text.front() == '-' || text.front() == '+') text.remove_prefix(1);
  return among(lower_case(text),
               " nan nan(ind) nat na n/a n.a. <na> null none nil missing inf infinity ∞ – — \\n 1.#inf 1.#ind 1.#qnan "
               "#n/a #na #nv #div/0! #value! #num! #ref! #name? #null! #wert! #zahl! ");
}

bool is_unit(std::string_view text) {
  if (text.size() > 1 && (text.front() == '(' || text.front() == '[') && (text.back() == ')' || text.back() == ']'))
    return true;
  return among(text,
               " s ms us µs μs ns min h d m cm mm um µm μm nm km in ft px g kg N kN Nm Pa hPa kPa MPa bar mbar psi V "
               "mV kV "
               "A mA uA µA μA W mW kW J Hz kHz K C °C °F ° % L mL ppm dB ") ||
         among(
             lower_case(text),
             " sec secs second seconds sekunden minutes hours days volt volts amp amps ampere watt meter meters metre "
             "metres deg degc degrees rad rpm unit units a.u. m/s mm/s cm/s km/h m/s2 m/s^2 m/s² rad/s deg/s 1/s ");
}

bool is_summary_word(std::string_view text) {
  std::string word = lower_case(text);
  if (word.ends_with(':')) word.pop_back();
  return word == "grand total" || among(word,
                                        " total totals sum mean average avg median min max minimum maximum std stdev "
                                        "count summe gesamt mittelwert ");
}

bool starts_comment(std::string_view line) {
  if (line.starts_with('#')) return !means_missing(line.substr(0, line.find_first_of(",;\t| ")));
  return line.starts_with('%') || line.starts_with("//");
}

}  // namespace amore
