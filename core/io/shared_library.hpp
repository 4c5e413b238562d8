#pragma once

#include <string>

namespace amore {

/// A library that is loaded when a file first needs it, and then stays. matio brings HDF5, and with it curl and TLS;
/// libsndfile brings its codecs. Linked, these 40 or so libraries would slow the start of every run.
class SharedLibrary {
 public:
  /// With HDF5, whose symbols it finds too.
  static const SharedLibrary& matio();
  static const SharedLibrary& sndfile();

  /// Throws std::runtime_error if there is no such symbol.
  void* find(const char* symbol) const;

 private:
  SharedLibrary(const char* file, const char* formats);

  void* handle_;
  std::string failure_;
};

}  // namespace amore

/// A function or variable of such a library, with the type and the versioned name that its header gives it.
#define AMORE_SYMBOL(library, symbol) \
  (*reinterpret_cast<decltype(symbol)*>(::amore::SharedLibrary::library().find(AMORE_SPELLING(symbol))))
#define AMORE_SPELLING(symbol) #symbol
