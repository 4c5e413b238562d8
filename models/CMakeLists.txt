file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(amore_models STATIC ${sources})
amore_source_target(amore_models)
# Eigen's own threads would make sums depend on the thread count.
target_compile_definitions(amore_models PRIVATE EIGEN_DONT_PARALLELIZE)
target_link_libraries(amore_models PUBLIC amore_core amore_autodiff
                      PRIVATE Eigen3::Eigen nlohmann_json::nlohmann_json OpenMP::OpenMP_CXX)
