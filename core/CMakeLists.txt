file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(amore_core STATIC ${sources})
amore_source_target(amore_core)
target_link_libraries(amore_core PUBLIC fmt::fmt PRIVATE Eigen3::Eigen nlohmann_json::nlohmann_json OpenMP::OpenMP_CXX)
