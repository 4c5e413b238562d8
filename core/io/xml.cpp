#include "core/io/xml.hpp"

#include <expat.h>
#include <fmt/core.h>

#include <exception>
#include <memory>
#include <vector>

#include "core/error.hpp"
#include "core/limits.hpp"

namespace amore {
namespace {

std::string_view local_name(std::string_view name) { return name.substr(name.find(':') + 1); }

struct XmlParse {
  const XmlEvents& events;
  const std::string& subject;
  XML_Parser parser;
  std::string text;
  std::size_t depth = 0;
  std::size_t since_tag = 0;  ///< Bytes, which the parser may be holding.
  std::exception_ptr failure;

  /// No exception may pass through the parser, which is C.
  template <class Work>
  static void guarded(void* data, Work work) {
    auto& parse = *static_cast<XmlParse*>(data);
    try {
      if (!parse.failure) work(parse);
    } catch (...) {
      parse.failure = std::current_exception();
      XML_StopParser(parse.parser, XML_FALSE);
    }
  }

  static void open(void* data, const char* name, const char** attributes) {
    guarded(data, [&](XmlParse& parse) {
      limits::kNesting.check(++parse.depth, parse.subject);
      parse.events.open({local_name(name), attributes});
      parse.text.clear();
      parse.since_tag = 0;
    });
  }

  static void close(void* data, const char* name) {
    guarded(data, [&](XmlParse& parse) {
      --parse.depth;
      if (parse.events.close) parse.events.close(local_name(name), parse.text);
      parse.text.clear();
    });
  }

  static void characters(void* data, const char* text, int length) {
    guarded(data, [&](XmlParse& parse) { parse.text.append(text, length); });
  }

  static void doctype(void* data, const char* /*name*/, const char* /*system*/, const char* /*id*/, int /*subset*/) {
    guarded(data, [](XmlParse& parse) { throw InputError(parse.subject + " has a DTD, which is not read"); });
  }
};

}  // namespace

std::string_view XmlElement::attribute(std::string_view key) const {
  for (const char** pair = attributes; *pair != nullptr; pair += 2) {
    if (local_name(pair[0]) == key) return pair[1];
  }
  return {};
}

void parse_xml(const ByteSource& source, const std::string& subject, const XmlEvents& events) {
  const std::unique_ptr<XML_ParserStruct, decltype(&XML_ParserFree)> parser(XML_ParserCreate(nullptr), XML_ParserFree);
  if (parser == nullptr) throw std::bad_alloc();
  XmlParse parse{events, subject, parser.get()};
  XML_SetUserData(parser.get(), &parse);
  XML_SetElementHandler(parser.get(), XmlParse::open, XmlParse::close);
  XML_SetCharacterDataHandler(parser.get(), XmlParse::characters);
  XML_SetStartDoctypeDeclHandler(parser.get(), XmlParse::doctype);
  std::vector<char> buffer(std::size_t{1} << 16);
  for (std::size_t count = 1; count > 0;) {
    count = source(buffer);
    limits::kLineBytes.check(parse.since_tag += count, subject);
    if (XML_Parse(parser.get(), buffer.data(), static_cast<int>(count), count == 0 ? 1 : 0) == XML_STATUS_OK) continue;
    if (parse.failure) std::rethrow_exception(parse.failure);
    throw InputError(fmt::format("{} is damaged: {}", subject, XML_ErrorString(XML_GetErrorCode(parser.get()))));
  }
}

}  // namespace amore
