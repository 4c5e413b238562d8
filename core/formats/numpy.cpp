// The .npy format: a magic string, a version, the length of a header, the header as a Python dictionary such as
// {'descr': '<f8', 'fortran_order': False, 'shape': (150, 2), }, and the elements. An .npz is a zip of such files.
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <charconv>
#include <cstring>
#include <limits>
#include <map>

#include "core/error.hpp"
#include "core/formats/stored.hpp"
#include "core/names.hpp"
#include "core/table/dates.hpp"

namespace amore {
namespace {

constexpr std::size_t kLongestNpyHeader = std::size_t{1} << 16;
constexpr std::size_t kMostNpyAxes = 32;

struct NpyHeader {
  std::string type;  ///< Such as "<f8": the byte order, the kind and the size.
  std::vector<std::size_t> shape;
  bool column_major = false;
};

[[noreturn]] void fail_npy(const std::string& name) {
  throw InputError(name + ": the NumPy array is damaged or cut short");
}

NpyHeader read_npy_header(const ByteSource& source, const std::string& name) {
  const std::string start = read_bytes(source, 8);
  if (start.size() < 8 || !start.starts_with("\x93NUMPY")) fail_npy(name);
  std::size_t length = 0;
  for (int shift = 0; const unsigned char byte : read_bytes(source, start[6] == 1 ? 2 : 4)) {
    length |= std::size_t{byte} << shift;
    shift += 8;
  }
  if (length > kLongestNpyHeader) fail_npy(name);
  const std::string text = read_bytes(source, length);
  const auto value_of = [&](std::string_view key) {
    const std::size_t colon = text.find(':', text.find(key));
    if (colon == std::string::npos) fail_npy(name);
    return trim(std::string_view(text).substr(colon + 1));
  };

  NpyHeader header{.column_major = value_of("fortran_order").starts_with("True")};
  const std::string_view type = value_of("descr");
  if (type.empty()) fail_npy(name);
  header.type = type.front() == '[' ? "records" : type.substr(1, type.find(type.front(), 1) - 1);
  std::string_view shape = value_of("shape");
  while (!shape.starts_with(')')) {
    shape.remove_prefix(std::min(shape.find_first_not_of("(,L "), shape.size()));
    if (shape.starts_with(')')) break;
    const auto [end, error] = std::from_chars(shape.data(), shape.data() + shape.size(), header.shape.emplace_back());
    if (error != std::errc{} || header.shape.size() > kMostNpyAxes) fail_npy(name);
    shape.remove_prefix(end - shape.data());
  }
  return header;
}

/// Memory grows only as elements arrive, whatever size the header claims.
template <class Element, class Add>
Column read_elements(const ByteSource& source, const NpyHeader& header, const std::string& name, Add add) {
  constexpr std::size_t kBatch = 8192;
  const bool swapped = header.type[0] == (std::endian::native == std::endian::little ? '>' : '<');
  Column cells;
  for (const std::size_t size = checked_size(header.shape, name); cells.size() < size;) {
    const std::size_t wanted = std::min(kBatch, size - cells.size()) * sizeof(Element);
    std::string bytes = read_bytes(source, wanted);
    if (bytes.size() < wanted) fail_npy(name);
    for (char* at = bytes.data(); at != bytes.data() + wanted; at += sizeof(Element)) {
      if (swapped) std::reverse(at, at + sizeof(Element));
      Element element;
      std::memcpy(&element, at, sizeof(Element));
      add(cells, element);
    }
  }
  return cells;
}

template <class Element>
Column read_numbers(const ByteSource& source, const NpyHeader& header, const std::string& name) {
  return read_elements<Element>(source, header, name, [](Column& cells, Element element) {
    if constexpr (std::is_same_v<Element, std::int64_t>) {
      cells.add_integer(element);
    } else {
      cells.add(element);
    }
  });
}

/// The step of a type such as "<M8[10ms]": so many months, or else so many nanoseconds. Neither, for any other type.
struct NpyTick {
  std::int64_t months = 0, nanoseconds = 0;

  explicit NpyTick(std::string_view type) {
    constexpr std::int64_t kSecond = kNanosecondsInSecond, kDay = kSecondsInDay * kSecond, kMostSteps = 10'000;
    static const std::map<std::string_view, std::int64_t> kNanoseconds{
        {"W]", 7 * kDay}, {"D]", kDay},       {"h]", 3600 * kSecond}, {"m]", 60 * kSecond},
        {"s]", kSecond},  {"ms]", 1'000'000}, {"us]", 1000},          {"ns]", 1}};
    if (type.size() < 5 || (type.substr(1, 3) != "M8[" && type.substr(1, 3) != "m8[")) return;
    std::int64_t steps = 1;
    const std::string_view unit(std::from_chars(type.data() + 4, type.data() + type.size(), steps).ptr,
                                type.data() + type.size());
    if (steps < 1 || steps > kMostSteps) return;
    if (kNanoseconds.contains(unit)) nanoseconds = steps * kNanoseconds.at(unit);
    if (type[1] == 'M' && (unit == "M]" || unit == "Y]")) months = steps * (unit == "Y]" ? 12 : 1);
  }

  /// As ISO 8601; empty outside the years 1 to 9999.
  std::string date(std::int64_t ticks) const {
    constexpr std::int64_t kFirstDay = -719'162, kDaysInYear = 365;
    const double days = static_cast<double>(ticks) * (months > 0 ? 30.44 * months : nanoseconds / 1e9 / kSecondsInDay);
    if (days < kFirstDay || days > (9999 - 1970) * kDaysInYear) return {};
    if (const std::int64_t month = std::int64_t{1970} * 12 + ticks * months; months > 0)
      return fmt::format("{:04}-{:02}-01", month / 12, month % 12 + 1);
    __extension__ using Wide = __int128;
    constexpr Wide kDay = kSecondsInDay * kNanosecondsInSecond;
    const Wide since_first = Wide{ticks} * nanoseconds - kFirstDay * kDay;
    const std::string day = date_text(static_cast<std::int64_t>(since_first / kDay) + kFirstDay);
    return nanoseconds % kDay == 0
               ? day
               : day + 'T' + clock_text(static_cast<std::int64_t>(std::max<Wide>(since_first % kDay, 0)));
  }
};

/// Dates become text, and durations seconds.
Column read_times(const ByteSource& source, const NpyHeader& header, const std::string& name) {
  const NpyTick tick(header.type);
  return read_elements<std::int64_t>(source, header, name, [&](Column& cells, std::int64_t ticks) {
    if (ticks == std::numeric_limits<std::int64_t>::min()) return cells.add(kEmptyCell);  // NaT
    if (header.type[1] == 'm')
      return cells.add(static_cast<double>(ticks) * static_cast<double>(tick.nanoseconds) / 1e9);
    const std::string date = tick.date(ticks);
    if (date.empty())
      throw InputError(fmt::format("{}, element {}: the date is outside the years 1 to 9999", name, cells.size()));
    cells.add_text(date);
  });
}

/// `open` gives the source at the first element.
Stored describe_npy(const NpyHeader& header, const std::function<ByteSource()>& open, const std::string& subject) {
  using Read = Column (*)(const ByteSource&, const NpyHeader&, const std::string&);
  static const std::map<std::string, Read> kReaders{
      {"f8", read_numbers<double>},       {"f4", read_numbers<float>},         {"i8", read_numbers<std::int64_t>},
      {"u8", read_numbers<std::int64_t>}, {"i4", read_numbers<std::int32_t>},  {"u4", read_numbers<std::uint32_t>},
      {"i2", read_numbers<std::int16_t>}, {"u2", read_numbers<std::uint16_t>}, {"i1", read_numbers<std::int8_t>},
      {"u1", read_numbers<std::uint8_t>}, {"b1", read_numbers<std::uint8_t>}};
  Stored stored{.kind = Stored::Kind::numbers, .name = "x", .shape = header.shape, .column_major = header.column_major};
  Read read = read_times;
  if (const auto found = kReaders.find(header.type.empty() ? "" : header.type.substr(1)); found != kReaders.end()) {
    read = found->second;
  } else if (const NpyTick tick(header.type); tick.months + tick.nanoseconds > 0) {
    stored.dates = header.type[1] == 'M';
    stored.unit = stored.dates ? "" : "s";
  } else {
    stored.kind = Stored::Kind::other;
    stored.what =
        fmt::format("of type {}; save it as plain numbers, as with array.astype(float)", in_quotes(header.type));
  }
  stored.load = [=] { return read(open(), header, subject); };
  return stored;
}

}  // namespace

ArrayFile open_npy(const ByteSource& source, const std::string& name) {
  const NpyHeader header = read_npy_header(source, name);  // Before the source is copied.
  return {name,
          {describe_npy(
              header, [source] { return source; }, name)}};
}

ArrayFile open_npz(const Archive& archive, const std::string& name) {
  ArrayFile file{.name = name};
  for (const ArchiveMember& member : archive) {
    if (!member.name.ends_with(".npy")) continue;
    const std::string subject = fmt::format("{}: {}", name, in_quotes(member.name));
    const auto open = [member, subject] {
      ByteSource source = member.open();
      read_npy_header(source, subject);
      return source;
    };
    file.variables.push_back(describe_npy(read_npy_header(member.open(), subject), open, subject));
    file.variables.back().name = member.name.substr(0, member.name.size() - 4);
  }
  if (file.variables.empty())
    throw InputError(
        name + ": a zip archive, but not of NumPy arrays or of an .xlsx workbook; unpack it, or save the table as CSV");
  return file;
}

}  // namespace amore
