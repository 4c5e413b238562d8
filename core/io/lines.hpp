#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/io/input.hpp"

namespace amore {

struct Line {
  std::string_view text;   ///< UTF-8, without its line end.
  std::size_t number = 0;  ///< From 1.
  bool ended = true;       ///< False for a last line with no line end, which may have been cut short.
};

/// A line from the start of a file, kept while the layout is worked out.
struct HeadLine {
  std::string text;
  std::size_t number = 0;
  bool ended = true;
};

/// Splits text in any encoding and with any line ends into lines, in constant memory. Byte-order marks and NUL bytes
/// are dropped. A line break inside a quoted cell does not end the line.
class LineReader {
 public:
  /// With no `encoding`, UTF-16 and UTF-32 are recognised, and bytes that are not UTF-8 are read as Windows-1252.
  LineReader(ByteSource source, std::string name, std::string encoding = {});

  /// False at the end. The text lasts until the next call.
  bool next(Line& line);

  /// Looks ahead: adds a line to the head, which next() gives first. False at the end, or once the head is large.
  bool extend_head();
  std::span<const HeadLine> head() const { return head_; }

  const std::string& name() const { return name_; }
  /// Empty for UTF-8.
  const std::string& encoding() const { return encoding_; }
  /// The last line so far that was read as Windows-1252, or 0.
  std::size_t guessed_line() const { return guessed_line_; }

 private:
  std::string_view unread() const { return std::string_view(buffer_).substr(begin_, end_ - begin_); }
  bool fill();
  bool read(Line& line);
  /// The length of the unread text up to the first line end at or after `from`, or up to the end of the file.
  std::size_t line_length(std::size_t from);

  ByteSource source_;
  std::string name_;
  std::string encoding_;
  std::string buffer_;
  std::size_t begin_ = 0;
  std::size_t end_ = 0;
  bool after_return_ = false;
  bool plain_ = true;  ///< Whether the unread text is all ASCII with no quotes, so that its lines need no second look.
  std::size_t lines_ = 0;
  std::size_t guessed_line_ = 0;
  std::string repaired_;
  std::vector<HeadLine> head_;
  std::size_t head_bytes_ = 0;
  std::size_t next_in_head_ = 0;
};

}  // namespace amore
