file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(amore_core STATIC ${sources})
amore_source_target(amore_core)
target_link_libraries(amore_core PUBLIC fmt::fmt PRIVATE Eigen3::Eigen nlohmann_json::nlohmann_json OpenMP::OpenMP_CXX)
target_link_libraries(amore_core PRIVATE ZLIB::ZLIB PkgConfig::minizip PkgConfig::expat PkgConfig::utf8proc)
# HDF5 is loaded with matio.
target_link_libraries(amore_core PRIVATE amore::matio amore::sndfile)
target_include_directories(amore_core SYSTEM PRIVATE ${hdf5_HEADERS})
