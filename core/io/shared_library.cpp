#include "core/io/shared_library.hpp"

#include <dlfcn.h>
#include <fmt/core.h>

#include <stdexcept>

namespace amore {

SharedLibrary::SharedLibrary(const char* file, const char* formats)
    : handle_(dlopen(file, RTLD_NOW | RTLD_LOCAL)), failure_(fmt::format("reading {} files needs {}", formats, file)) {
  if (handle_ == nullptr)
    throw std::runtime_error(fmt::format("{}, which could not be loaded: {}", failure_, dlerror()));
}

const SharedLibrary& SharedLibrary::matio() {
  static const SharedLibrary library(AMORE_MATIO_LIBRARY, "MATLAB and HDF5");
  return library;
}

const SharedLibrary& SharedLibrary::sndfile() {
  static const SharedLibrary library(AMORE_SNDFILE_LIBRARY, "WAV");
  return library;
}

void* SharedLibrary::find(const char* symbol) const {
  void* found = dlsym(handle_, symbol);
  if (found == nullptr) throw std::runtime_error(fmt::format("{} to be built with {}", failure_, symbol));
  return found;
}

}  // namespace amore
