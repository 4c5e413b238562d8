#pragma once

#include <string>
#include <string_view>

#include "core/io/input.hpp"

namespace amore {

/// "UTF-16LE" and the like, by the byte-order mark or the zero bytes at the start of a file; otherwise empty.
std::string wide_encoding(std::string_view head);

/// The source's text as UTF-8. Throws InputError, about `name`, on an unknown encoding or bytes that are not in it.
ByteSource transcode(ByteSource source, const std::string& encoding, const std::string& name);

bool is_utf8(std::string_view text);

/// Keeps what is UTF-8, and reads any other byte as Windows-1252.
std::string repair_utf8(std::string_view text);

/// A whole document as UTF-8 with no byte-order mark, from UTF-8, UTF-16, UTF-32 or else Windows-1252.
std::string decode_text(std::string_view bytes, const std::string& name);

/// With accents joined to their letters, as most systems store them and macOS does not.
std::string compose(std::string_view text);

/// The same for all spellings of a name that differ only in letter case, character width or the storing of accents.
std::string fold(std::string_view text);

}  // namespace amore
