# The table of cases and its checks, for the test program of any back end.
add_library(amore_kernel_parity STATIC parity/cases.cpp parity/innovations_data.cpp parity/parity.cpp)
target_include_directories(amore_kernel_parity PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(amore_kernel_parity PUBLIC amore::kernels)
target_compile_options(amore_kernel_parity PRIVATE -O1)

amore_test(kernels amore_kernel_parity hwy::hwy)
