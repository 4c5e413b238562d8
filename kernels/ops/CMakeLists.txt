add_library(amore_ops STATIC host.cpp regression.cpp simd.cpp)
amore_source_target(amore_ops)
target_link_libraries(amore_ops PUBLIC amore::kernels PRIVATE hwy::hwy OpenMP::OpenMP_CXX)
