#include "core/io/encoding.hpp"

#include <fmt/core.h>
#include <iconv.h>
#include <utf8proc.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdlib>
#include <memory>
#include <utility>

#include "core/error.hpp"
#include "core/names.hpp"

namespace amore {
namespace {

using namespace std::string_view_literals;

const utf8proc_uint8_t* unsigned_bytes(std::string_view text) {
  return reinterpret_cast<const utf8proc_uint8_t*>(text.data());
}

/// The bytes in the first character, or 0 if it is not UTF-8.
std::size_t character_length(std::string_view text) {
  utf8proc_int32_t character = 0;
  return std::max<utf8proc_ssize_t>(0, utf8proc_iterate(unsigned_bytes(text), std::ssize(text), &character));
}

std::string normalise(std::string_view text, int options) {
  utf8proc_uint8_t* mapped = nullptr;
  const auto size = utf8proc_map(unsigned_bytes(text), std::ssize(text), &mapped,
                                 static_cast<utf8proc_option_t>(options | UTF8PROC_STABLE | UTF8PROC_COMPOSE));
  const std::unique_ptr<utf8proc_uint8_t, decltype(&std::free)> owner(mapped, std::free);
  return size < 0 ? std::string(text) : std::string(reinterpret_cast<const char*>(mapped), size);
}

class Transcoder {
 public:
  Transcoder(ByteSource source, std::string encoding, std::string name)
      : source_(std::move(source)), encoding_(std::move(encoding)), name_(std::move(name)) {
    iconv_t opened = iconv_open("UTF-8", encoding_.c_str());
    if (reinterpret_cast<std::intptr_t>(opened) == -1) {
      throw InputError(fmt::format("{}: unknown encoding {}; `iconv -l` lists them", name_, in_quotes(encoding_)));
    }
    converter_.reset(opened, iconv_close);
  }

  std::size_t operator()(std::span<char> buffer) {
    while (decoded_.empty()) {
      if (!decode_more()) return 0;
    }
    const std::size_t count = decoded_.copy(buffer.data(), buffer.size());
    decoded_.erase(0, count);
    return count;
  }

 private:
  bool decode_more() {
    std::array<char, 8192> chunk;
    const std::size_t count = source_(chunk);
    if (count == 0) return false;  // Half a character at the very end is dropped.
    undecoded_.append(chunk.data(), count);
    decoded_.resize(4 * undecoded_.size());
    char* from = undecoded_.data();
    char* to = decoded_.data();
    std::size_t unread = undecoded_.size();
    std::size_t room = decoded_.size();
    const bool failed = iconv(converter_.get(), &from, &unread, &to, &room) == SIZE_MAX && errno == EILSEQ;
    decoded_.resize(decoded_.size() - room);
    undecoded_.erase(0, undecoded_.size() - unread);
    lines_ += std::ranges::count(decoded_, '\n');
    if (failed) throw InputError(fmt::format("{}, line {}: the text is not in {}", name_, lines_ + 1, encoding_));
    return true;
  }

  ByteSource source_;
  std::string encoding_;
  std::string name_;
  std::shared_ptr<void> converter_;
  std::string undecoded_;
  std::string decoded_;
  std::size_t lines_ = 0;
};

/// What a byte from 0x80 up stands for in Windows-1252, which differs from Unicode only below 0xA0.
utf8proc_int32_t windows_character(unsigned char byte) {
  constexpr std::u16string_view kLow = u"€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8DŽ\x8F\x90‘’“”•–—˜™š›œ\x9DžŸ";
  static_assert(kLow.size() == 0x20);
  return byte < 0xA0 ? kLow[byte - 0x80] : byte;
}

}  // namespace

std::string wide_encoding(std::string_view head) {
  if (head.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (head.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (head.starts_with("\xFF\xFE")) return "UTF-16LE";
  if (head.starts_with("\xFE\xFF")) return "UTF-16BE";
  // Digits and punctuation in UTF-16 have a zero in every other byte.
  head = head.substr(0, 512);
  std::array<std::size_t, 2> zeros{};
  for (std::size_t i = 0; i < head.size(); ++i) zeros[i % 2] += head[i] == '\0';
  if (zeros[1] > head.size() / 4 && zeros[0] <= head.size() / 16) return "UTF-16LE";
  if (zeros[0] > head.size() / 4 && zeros[1] <= head.size() / 16) return "UTF-16BE";
  return {};
}

ByteSource transcode(ByteSource source, const std::string& encoding, const std::string& name) {
  return Transcoder(std::move(source), encoding, name);
}

bool is_utf8(std::string_view text) {
  for (std::size_t length = 0; !text.empty(); text.remove_prefix(length)) {
    length = static_cast<unsigned char>(text[0]) < 0x80 ? 1 : character_length(text);
    if (length == 0) return false;
  }
  return true;
}

std::string repair_utf8(std::string_view text) {
  std::string repaired;
  while (!text.empty()) {
    const std::size_t length = character_length(text);
    if (length > 0) {
      repaired += text.substr(0, length);
    } else {
      std::array<utf8proc_uint8_t, 4> bytes{};
      repaired.append(bytes.begin(), bytes.begin() + utf8proc_encode_char(windows_character(text[0]), bytes.data()));
    }
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return repaired;
}

std::string decode_text(std::string_view bytes, const std::string& name) {
  const std::string encoding = wide_encoding(bytes);
  std::string text =
      encoding.empty() ? std::string(bytes) : read_bytes(transcode(open_memory(bytes), encoding, name), SIZE_MAX);
  if (text.starts_with("\uFEFF")) text.erase(0, 3);
  return is_utf8(text) ? text : repair_utf8(text);
}

std::string compose(std::string_view text) { return normalise(text, 0); }

std::string fold(std::string_view text) {
  return std::string(trim(normalise(text, UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE)));
}

}  // namespace amore
