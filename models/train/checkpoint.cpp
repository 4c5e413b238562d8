#include "models/train/checkpoint.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "core/error.hpp"
#include "core/io/input.hpp"
#include "core/io/output.hpp"

namespace amore {
namespace {

/// The first line is this and the format's number.
constexpr std::string_view kCheckpointMark = "amore checkpoint ";
constexpr std::string_view kCheckpointFormat = "1\n";

/// Tells accidental differences apart, eight bytes at a time. It is no defence against deliberate ones.
class Digest {
 public:
  std::uint64_t value() const { return state_; }

  template <class... Values>
  Digest& add(const Values&... values) {
    (add_one(values), ...);
    return *this;
  }

 private:
  void add_word(std::uint64_t word) {
    state_ = (state_ ^ word) * 0x9e3779b97f4a7c15;
    state_ ^= state_ >> 29;
  }

  void add_bytes(std::span<const std::byte> bytes) {
    add_word(bytes.size());
    for (std::size_t at = 0; at < bytes.size(); at += sizeof(std::uint64_t)) {
      std::uint64_t word = 0;
      std::memcpy(&word, &bytes[at], std::min(sizeof word, bytes.size() - at));
      add_word(word);
    }
  }

  void add_one(const Series& series) { add(series.begin, series.length, series.scene); }
  void add_one(const TermRule& rule) { add(rule.kind, rule.mode, rule.state, rule.term, rule.value); }

  template <class T>
  void add_one(const std::optional<T>& value) {
    add(value.has_value(), value.value_or(T{}));
  }

  template <class T>
  void add_one(const T& value) {
    if constexpr (std::is_scalar_v<T>) {
      add_bytes(std::as_bytes(std::span(&value, 1)));
    } else if constexpr (std::is_scalar_v<typename T::value_type>) {
      add_bytes(std::as_bytes(std::span(value)));
    } else {
      add_word(value.size());
      for (const auto& element : value) add_one(element);
    }
  }

  std::uint64_t state_ = 1;
};

/// The same however the series are shared among ranks. It leaves out the estimates in empty cells, whose last bits are
/// not.
Digest digest_of(const Dataset& data) {
  std::vector<std::uint64_t> each;
  for (std::size_t s = 0; s < data.series.size(); ++s) {
    const Series& series = data.series[s];
    const auto part = [&](const auto& values) {
      const std::size_t width = values.size() / data.rows();
      return std::span(values).subspan(series.begin * width, series.length * width);
    };
    const bool opens_scene = s == 0 || series.scene != data.series[s - 1].scene;
    each.push_back(
        Digest().add(opens_scene, part(data.observations().flat()), part(data.time), part(data.known_modes)).value());
  }
  return Digest().add(data.states, data.inputs, data.comm->join(std::move(each)));
}

/// Of all that decides a fit's result, from a digest of the data. A setting added later goes in only when it is not at
/// its default, so that earlier checkpoints stay valid.
std::uint64_t fingerprint(Digest digest, const Dataset& data, const FitSettings& fit) {
  const TrainSettings& train = fit.train;
  digest
      .add(fit.interacting, fit.max_modes, fit.modes, fit.rules, fit.second_order ? data.states.size() / 2 : 0,
           fit.seed)
      .add(fit.library.degree, fit.library.functions, fit.library.terms)
      .add(train.recipe, train.random_start, train.steps, train.batch, train.rate, train.coefficient_rate)
      .add(train.sparsity, train.hidden, train.counts, train.min_duration, train.max_duration);
  if (!train.refine) digest.add(std::string_view("unrefined"));
  if (fit.latent > 0) digest.add(std::string_view("latent"), *fit.latent);
  for (const auto& [input, delay] : fit.delays) digest.add(input, delay);
  for (const Constant& constant : fit.library.constants)
    digest.add(constant.name, constant.value, constant.min, constant.max);
  for (const auto& [input, rule] : fit.between) digest.add(input, rule);
  return digest.value();
}

/// As release 0.1 took it, which holds only for the same number of ranks.
std::uint64_t fingerprint_by_rank(const Dataset& data, const FitSettings& fit) {
  const std::uint64_t own = fingerprint(
      Digest().add(data.states, data.inputs, data.values.flat(), data.time, data.series, data.known_modes), data, fit);
  return data.comm->size() == 1 ? own : Digest().add(data.comm->each(own)).value();
}

void append_word(std::string& file, std::uint64_t word) {
  for (int byte = 0; byte < 8; ++byte) file.push_back(static_cast<char>(word >> (8 * byte)));
}

/// These two take from the front of `rest`, and give less than they should only if it runs out.
std::uint64_t take_word(std::string_view& rest) {
  std::uint64_t word = 0;
  for (int byte = 0; byte < 8 && !rest.empty(); ++byte, rest.remove_prefix(1)) {
    word |= std::uint64_t{static_cast<unsigned char>(rest.front())} << (8 * byte);
  }
  return word;
}

std::string_view take_block(std::string_view& rest) {
  const std::uint64_t size = take_word(rest);
  const std::string_view block = rest.substr(0, size);
  rest.remove_prefix(block.size());
  return block;
}

std::string read_after_mark(const std::string& path) {
  const ByteSource source = open_file(path);
  if (!kCheckpointMark.starts_with(read_bytes(source, kCheckpointMark.size()))) {
    throw InputError(fmt::format("{}: this is not a checkpoint, so it will not be overwritten with one", path));
  }
  return read_bytes(source, std::filesystem::file_size(path));
}

}  // namespace

Checkpoint::Checkpoint(const Dataset& data, const FitSettings& settings, Monitor& monitor)
    : path_(settings.train.checkpoint), writes_(data.comm->leads()) {
  if (!enabled()) return;
  const Communicator& comm = *data.comm;
  fingerprint_ = fingerprint(digest_of(data), data, settings);
  std::error_code unreadable;
  if (!comm.any(writes_ && std::filesystem::exists(path_, unreadable))) return;
  const std::string file = comm.exchange(writes_ ? read_after_mark(path_) : "", Communicator::Audience::all).front();
  const auto ignore = [&](std::string_view why) {
    monitor.note(fmt::format("The checkpoint {} {}, so the fit starts afresh.", path_, why));
  };

  std::string_view rest = file;
  if (rest.size() >= kCheckpointFormat.size() && !rest.starts_with(kCheckpointFormat)) {
    ignore("is in a format that this version cannot read");
    return;
  }
  rest.remove_prefix(std::min(rest.size(), kCheckpointFormat.size()));
  if (const std::uint64_t checksum = take_word(rest); checksum != Digest().add(rest).value()) {
    ignore("is damaged");
  } else if (const std::uint64_t saved = take_word(rest);
             saved != fingerprint_ && saved != fingerprint_by_rank(data, settings)) {
    ignore("is from other data or settings");
  } else {
    while (!rest.empty()) {
      const std::string name(take_block(rest));
      arrays_[name] = take_block(rest);
    }
  }
}

void Checkpoint::save() const {
  if (!enabled() || !writes_) return;
  std::string body;
  append_word(body, fingerprint_);
  for (const auto& [name, bytes] : arrays_) {
    append_word(body, name.size());
    body += name;
    append_word(body, bytes.size());
    body += bytes;
  }
  std::string head = fmt::format("{}{}", kCheckpointMark, kCheckpointFormat);
  append_word(head, Digest().add(body).value());
  write_file(path_, head + body);
}

}  // namespace amore
