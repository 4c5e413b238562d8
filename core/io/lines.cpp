#include "core/io/lines.hpp"

#include <fmt/core.h>

#include <cstring>
#include <utility>

#include "core/io/encoding.hpp"
#include "core/limits.hpp"

namespace amore {
namespace {

constexpr std::size_t kReadBytes = std::size_t{1} << 16;
/// A quote that stays open for longer is a stray one.
constexpr std::size_t kMostLinesInCell = 50;

bool is_plain(std::string_view text) {
  unsigned char bits = 0;
  for (const char c : text) bits |= static_cast<unsigned char>(c);
  return bits < 0x80 && text.find('"') == std::string_view::npos;
}

/// A quote opens a cell only after a separator, so that 5" means inches.
bool ends_in_quotes(std::string_view text) {
  bool open = false;
  for (std::size_t at = text.find('"'); at != std::string_view::npos; at = text.find('"', at + 1)) {
    if (!open) {
      open = at == 0 || std::strchr(",;\t| \xBF", text[at - 1]) != nullptr;  // 0xBF ends a byte-order mark.
    } else if (text.substr(at + 1).starts_with('"')) {
      ++at;
    } else {
      open = false;
    }
  }
  return open;
}

}  // namespace

LineReader::LineReader(ByteSource source, std::string name, std::string encoding)
    : source_(std::move(source)), name_(std::move(name)), encoding_(std::move(encoding)) {
  if (encoding_.empty()) encoding_ = wide_encoding(peek_bytes(source_));
  if (!encoding_.empty()) source_ = transcode(std::move(source_), encoding_, name_);
}

bool LineReader::fill() {
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  if (end_ > limits::kLineBytes.most) limits::kLineBytes.check(end_, fmt::format("{}, line {},", name_, lines_ + 1));
  if (buffer_.size() < end_ + kReadBytes) buffer_.resize(end_ + kReadBytes);
  const std::string_view fresh(buffer_.data() + end_, source_(std::span(buffer_).subspan(end_)));
  plain_ = is_plain({buffer_.data(), end_ + fresh.size()});
  if (!after_return_ && fresh.find('\r') == std::string_view::npos && fresh.find('\0') == std::string_view::npos) {
    end_ += fresh.size();
    return !fresh.empty();
  }
  char* out = buffer_.data() + end_;
  bool after_return = after_return_;
  for (const char c : fresh) {
    if (c == '\0') continue;
    if (c != '\n' || !after_return) *out++ = c == '\r' ? '\n' : c;
    after_return = c == '\r';
  }
  after_return_ = after_return;
  end_ = out - buffer_.data();
  return !fresh.empty();
}

std::size_t LineReader::line_length(std::size_t from) {
  for (;;) {
    const std::size_t found = unread().find('\n', from);
    if (found != std::string_view::npos) return found;
    from = unread().size();
    if (!fill()) return from;
  }
}

bool LineReader::extend_head() {
  Line line;
  if (head_bytes_ >= 2 * limits::kLineBytes.most || !read(line)) return false;
  head_.push_back({std::string(line.text), line.number, line.ended});
  head_bytes_ += sizeof(HeadLine) + line.text.size();
  return true;
}

bool LineReader::next(Line& line) {
  if (next_in_head_ == head_.size()) return read(line);
  const HeadLine& kept = head_[next_in_head_++];
  line = {kept.text, kept.number, kept.ended};
  return true;
}

bool LineReader::read(Line& line) {
  std::size_t length = line_length(0);
  if (unread().empty()) return false;
  line.number = ++lines_;
  if (!plain_ && ends_in_quotes(unread().substr(0, length))) {
    for (std::size_t more = 1, longer = length; more < kMostLinesInCell && longer < unread().size(); ++more) {
      longer = line_length(longer + 1);
      if (ends_in_quotes(unread().substr(0, longer))) continue;
      length = longer;
      lines_ += more;
      break;
    }
  }
  line.text = unread().substr(0, length);
  line.ended = length < unread().size();
  begin_ += length + (line.ended ? 1 : 0);
  if (plain_) return true;
  while (line.text.starts_with("\uFEFF")) line.text.remove_prefix(3);
  if (!is_utf8(line.text)) {
    line.text = repaired_ = repair_utf8(line.text);
    guessed_line_ = line.number;
  }
  return true;
}

}  // namespace amore
