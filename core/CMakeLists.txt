file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(amore_core STATIC ${sources})
amore_source_target(amore_core)
target_link_libraries(amore_core PUBLIC fmt::fmt PRIVATE Eigen3::Eigen nlohmann_json::nlohmann_json OpenMP::OpenMP_CXX)
target_link_libraries(amore_core PRIVATE ZLIB::ZLIB PkgConfig::minizip PkgConfig::utf8proc ${CMAKE_DL_LIBS})

# matio is not linked but loaded on first use, by the name that the linker would have recorded.
find_library(AMORE_MATIO matio HINTS ${matio_LIBRARY_DIRS} REQUIRED)
file(REAL_PATH ${AMORE_MATIO} matio_file)
string(REGEX MATCH "libmatio\\.(so\\.[0-9]+|[0-9]+\\.dylib)" matio_name ${matio_file})
target_compile_definitions(amore_core PRIVATE AMORE_MATIO_LIBRARY="${matio_name}")
target_include_directories(amore_core SYSTEM PRIVATE ${matio_INCLUDE_DIRS})
