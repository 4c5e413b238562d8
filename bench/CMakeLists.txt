file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(amore-bench ${sources})
amore_source_target(amore-bench)
target_link_libraries(amore-bench PRIVATE amore_models amore::kernels benchmark::benchmark_main hwy::hwy OpenMP::OpenMP_CXX)

add_executable(amore-recovery recovery/main.cpp recovery/trial.cpp)
amore_source_target(amore-recovery)
target_link_libraries(amore-recovery PRIVATE amore_models CLI11::CLI11)
