#include "core/formats/bvh.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <set>

#include "core/error.hpp"
#include "core/io/encoding.hpp"
#include "core/limits.hpp"
#include "core/names.hpp"
#include "core/table/cells.hpp"

namespace amore {
namespace {

/// The words of a text, with errors that name the line.
class BvhWords {
 public:
  BvhWords(std::string_view text, const std::string& name) : rest_(text), name_(name) {}

  /// The rest of the line, up to any brace: a joint's name may hold blanks.
  std::string_view phrase() { return trim(take(std::min(rest_.find_first_of("{\r\n"), rest_.size()))); }

  /// Empty at the end.
  std::string_view next() {
    const std::string_view gap = take(std::min(rest_.find_first_not_of(kBlanks), rest_.size()));
    if (!rest_.empty()) line_ += std::ranges::count(gap, '\n');
    return take(std::min(rest_.find_first_of(kBlanks), rest_.size()));
  }

  void expect(std::string_view keyword) {
    const std::string_view word = next();
    if (lower_case(word) != lower_case(keyword)) unexpected(in_quotes(keyword), word);
  }

  double number() {
    const std::string_view word = next();
    const std::optional<SpelledNumber> spelled = parse_number(word);
    if (!spelled) unexpected("a number", word);
    return spelled->value;
  }

  std::size_t whole(std::size_t most) {
    const double value = number();
    if (value < 0 || value > static_cast<double>(most) || value != std::floor(value)) {
      fail(fmt::format("expected a whole number up to {}, found {}", most, value));
    }
    return static_cast<std::size_t>(value);
  }

  [[noreturn]] void unexpected(std::string_view wanted, std::string_view word) const {
    fail(fmt::format("expected {}, found {}", wanted, word.empty() ? "the end of the file" : in_quotes(word)));
  }
  [[noreturn]] void fail(std::string_view cause) const {
    throw InputError(fmt::format("{}, line {}: {}", name_, line_, cause));
  }

 private:
  static constexpr std::string_view kBlanks = " \t\r\n";

  std::string_view take(std::size_t count) {
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }

  std::string_view rest_;
  const std::string& name_;
  std::size_t line_ = 1;
};

using Vector3 = std::array<double, 3>;

struct Joint {
  struct Channel {
    bool rotates = false;
    std::size_t axis = 0;
  };
  std::string name;
  std::optional<std::size_t> parent;  ///< Always an earlier joint.
  Vector3 offset{};
  std::vector<Channel> channels;
};

/// A joint's frame of reference, in the room's coordinates.
struct Pose {
  Vector3 origin{};
  std::array<Vector3, 3> axes{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

  void move(const Vector3& along_axes) {
    for (std::size_t a = 0; a < 3; ++a) {
      for (std::size_t i = 0; i < 3; ++i) origin[i] += along_axes[a] * axes[a][i];
    }
  }
  void turn(std::size_t axis, double degrees) {
    const double cosine = std::cos(degrees * std::numbers::pi / 180);
    const double sine = std::sin(degrees * std::numbers::pi / 180);
    Vector3& first = axes[(axis + 1) % 3];
    Vector3& second = axes[(axis + 2) % 3];
    for (std::size_t i = 0; i < 3; ++i) {
      const double turned = cosine * first[i] + sine * second[i];
      second[i] = cosine * second[i] - sine * first[i];
      first[i] = turned;
    }
  }
};

Vector3 read_offset(BvhWords& words) {
  words.expect("{");
  words.expect("OFFSET");
  return {words.number(), words.number(), words.number()};
}

Joint read_joint(BvhWords& words) {
  Joint joint{.name = std::string(words.phrase()), .offset = read_offset(words)};
  words.expect("CHANNELS");
  joint.channels.resize(words.whole(6));
  for (Joint::Channel& channel : joint.channels) {
    const std::string_view word = words.next();
    const std::string kind = lower_case(word.substr(word.empty() ? 0 : 1));
    channel = {kind == "rotation", std::string_view("xyz").find(lower_case(word.substr(0, 1)))};
    if (channel.axis > 2 || (!channel.rotates && kind != "position"))
      words.unexpected("a channel like Xrotation", word);
  }
  return joint;
}

/// Reads up to and including the word MOTION.
std::vector<Joint> read_skeleton(BvhWords& words, const std::string& name) {
  words.expect("HIERARCHY");
  std::vector<Joint> joints;
  std::vector<std::size_t> open;
  std::set<std::string> names;
  while (true) {
    const std::string_view word = words.next();
    const std::string keyword = lower_case(word);
    if (keyword == (open.empty() ? "root" : "joint")) {
      Joint& joint = joints.emplace_back(read_joint(words));
      limits::kColumns.check(3 * static_cast<double>(joints.size()), name);
      if (!names.insert(joint.name).second) words.fail("there are two joints called " + in_quotes(joint.name));
      if (!open.empty()) joint.parent = open.back();
      open.push_back(joints.size() - 1);
    } else if (open.empty()) {
      if (keyword == "motion" && !joints.empty()) return joints;
      words.unexpected(joints.empty() ? "ROOT" : "ROOT or MOTION", word);
    } else if (keyword == "end") {
      words.phrase();
      read_offset(words);
      words.expect("}");
    } else if (keyword == "}") {
      open.pop_back();
    } else {
      words.unexpected("JOINT, End Site or }", word);
    }
  }
}

/// Reads one frame. Rotations apply in the order listed, each about the axes that the one before has left; a position
/// channel takes the place of that part of the joint's offset.
void read_poses(BvhWords& words, std::span<const Joint> joints, std::span<Pose> poses) {
  for (std::size_t j = 0; j < joints.size(); ++j) {
    const Pose parent = joints[j].parent ? poses[*joints[j].parent] : Pose{};
    Pose turned = parent;
    Vector3 offset = joints[j].offset;
    for (const Joint::Channel& channel : joints[j].channels) {
      if (channel.rotates) {
        turned.turn(channel.axis, words.number());
      } else {
        offset[channel.axis] = words.number();
      }
    }
    poses[j] = parent;
    poses[j].move(offset);
    poses[j].axes = turned.axes;
  }
}

}  // namespace

Table read_bvh(const ByteSource& source, const std::string& name, std::optional<double> frame_rate) {
  const std::string bytes = read_bytes(source, limits::kDocumentBytes.most + 1);
  limits::kDocumentBytes.check(static_cast<double>(bytes.size()), name);
  const std::string text = decode_text(bytes, name);
  BvhWords words(text, name);
  const std::vector<Joint> joints = read_skeleton(words, name);
  words.expect("Frames:");
  const std::size_t frames = words.whole(limits::kRows.most);
  words.expect("Frame");
  words.expect("Time:");
  const double frame_time = words.number();
  if (frame_time <= 0) words.fail("the frame time must be positive");
  if (std::ranges::all_of(joints, [](const Joint& joint) { return joint.channels.empty(); })) {
    words.fail("no joint has a channel, so nothing moves");
  }

  // A whole number of frames to a row keeps the steps equal, although files round their frame times.
  const double wanted = frame_rate ? std::round(1 / (*frame_rate * frame_time)) : 1;
  const auto stride = static_cast<std::size_t>(std::clamp(wanted, 1.0, static_cast<double>(frames + 1)));
  // Joints without channels take no room in the file, so its size does not bound the table's.
  const std::size_t kept = std::min(frames, text.size()) / stride;
  limits::kUnpackedBytes.check(24 * static_cast<double>(joints.size() * kept), name);
  Table table{.columns = {Column("t")}, .files = {name}, .origins = {{}}};
  for (const Joint& joint : joints) {
    for (const char* axis : {"_x", "_y", "_z"}) table.columns.emplace_back(joint.name + axis);
  }
  std::vector<Pose> poses(joints.size());
  for (std::size_t frame = 0; frame < frames; ++frame) {
    read_poses(words, joints, poses);
    if (frame % stride != stride / 2) continue;
    auto column = table.columns.begin();
    (column++)->add(static_cast<double>(frame) * frame_time);
    for (const Pose& pose : poses) {
      for (const double coordinate : pose.origin) (column++)->add(coordinate);
    }
  }
  if (!words.next().empty()) words.fail(fmt::format("there are more numbers than {} frames hold", frames));
  table.notes.facts.push_back(fmt::format("Motion capture: {} joints, at {:.4g} frames a second.", joints.size(),
                                          1 / (frame_time * static_cast<double>(stride))));
  return table;
}

}  // namespace amore
