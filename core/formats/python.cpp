#include "core/formats/python.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <system_error>
#include <utility>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"

namespace amore {
namespace {

struct PythonFormat {
  std::string_view magic, name, extra;
};
constexpr std::array<PythonFormat, 6> kPythonFormats{{{"PAR1", "a Parquet file", "parquet"},
                                                      {"TDSm", "a TDMS file", "tdms"},
                                                      {"MDF     ", "an MDF file", "mdf"},
                                                      {"UnFinMF ", "an MDF file", "mdf"},
                                                      {"ULog\x01\x12\x35", "a ULog file", "ulog"},
                                                      {"\x89MCAP0\r\n", "an MCAP file", "mcap"}}};

PythonReader& python_reader() {
  static PythonReader reader;
  return reader;
}

/// The interpreter that AMORE_PYTHON names, running amore._formats, with its output on a pipe.
class PythonChild {
 public:
  PythonChild(const char* python, std::vector<std::string> arguments) {
    // Without the working folder on its path, no file beside the data can stand in for a module.
    arguments.insert(
        arguments.begin(),
        {python, "-c", "import sys; sys.path = [p for p in sys.path if p]; from amore._formats import main; main()"});
    std::vector<char*> words;
    words.reserve(arguments.size() + 1);
    for (std::string& argument : arguments) words.push_back(argument.data());
    words.push_back(nullptr);
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0)
      throw std::system_error(errno, std::generic_category(), "cannot make a pipe");
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    if (posix_spawnp(&id_, python, &actions, nullptr, words.data(), environ) != 0) id_ = 0;
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    output_ = ends[0];
  }
  PythonChild(const PythonChild&) = delete;
  PythonChild& operator=(const PythonChild&) = delete;
  ~PythonChild() {
    close(output_);
    if (id_ != 0) waitpid(id_, nullptr, 0);
  }

  ByteSource output() const {
    return [pipe = output_](std::span<char> buffer) -> std::size_t {
      ssize_t count = -1;
      while ((count = ::read(pipe, buffer.data(), buffer.size())) < 0 && errno == EINTR) {
      }
      return std::max<ssize_t>(count, 0);
    };
  }

 private:
  pid_t id_ = 0;
  int output_ = -1;
};

template <class Number>
Number number_at(std::string_view bytes, std::size_t index) {
  Number number = 0;
  std::memcpy(&number, bytes.data() + index * sizeof(Number), sizeof(Number));
  return number;
}

void add_cells(char kind, std::string_view bytes, Column& column) {
  if (kind == 's') {
    for (std::size_t end = 0; (end = bytes.find('\0')) != std::string_view::npos; bytes.remove_prefix(end + 1))
      column.add_text(repair_utf8(bytes.substr(0, end)));
    return;
  }
  for (std::size_t i = 0; i < bytes.size() / sizeof(double); ++i)
    kind == 'd' ? column.add(number_at<double>(bytes, i)) : column.add_integer(number_at<std::int64_t>(bytes, i));
}

}  // namespace

void set_python_reader(PythonReader reader) { python_reader() = std::move(reader); }

std::optional<Table> read_records(const ByteSource& source, const std::string& name) {
  Table table{.files = {name}, .origins = {{}}};
  for (bool first = true;; first = false) {
    const std::string head = read_bytes(source, 1 + sizeof(std::uint64_t));
    if (head.empty() && first) return std::nullopt;
    if (head.size() <= sizeof(std::uint64_t)) break;
    const auto length = number_at<std::uint64_t>(std::string_view(head).substr(1), 0);
    limits::kUnpackedBytes.check(length, name);
    const std::string content = read_bytes(source, length);
    const char kind = head[0];
    if (content.size() < length) break;
    if (kind == '.') return table;
    if (kind == '!') throw InputError(fmt::format("{}: {}", name, repair_utf8(content)));
    if (kind == 'w') table.notes.warnings.push_back(fmt::format("{}: {}", name, repair_utf8(content)));
    if (kind == 'f') table.notes.facts.push_back(repair_utf8(content));
    if (kind == 'n' || kind == 't') table.add_column(Column(repair_utf8(content)));
    if (table.columns.empty()) continue;
    if (kind == 't') table.time_column = table.columns.back().name;
    if (kind == 'u') table.columns.back().unit = repair_utf8(content);
    if (kind == 'd' || kind == 'i' || kind == 's') add_cells(kind, content, table.columns.back());
  }
  throw InputError(name + ": its reader stopped part of the way, so the file may be damaged");
}

std::optional<Table> read_through_python(std::string_view start, const std::filesystem::path& path,
                                         const DataSettings& settings) {
  const auto* const format =
      std::ranges::find_if(kPythonFormats, [&](const PythonFormat& known) { return start.starts_with(known.magic); });
  if (format == kPythonFormats.end()) return std::nullopt;
  const std::string name = path.string();
  const std::vector<std::string> arguments{std::string(format->extra), name, settings.array,
                                           std::to_string(limits::kUnpackedBytes.most),
                                           std::to_string(limits::kColumns.most)};
  std::optional<Table> table;
  if (python_reader()) {
    table = read_records(open_memory(python_reader()(arguments)), name);
  } else if (const char* python = std::getenv("AMORE_PYTHON")) {
    table = read_records(PythonChild(python, arguments).output(), name);
  }
  if (table) return table;
  throw InputError(
      fmt::format("{} is {}, which AMORE's Python package reads. Run `pip install 'amore-dynamics[{}]'`, and then the "
                  "amore-run that it "
                  "installs; `amore-run -t convert` there turns the file into CSV",
                  name, format->name, format->extra));
}

}  // namespace amore
