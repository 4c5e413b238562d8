file(GLOB sources CONFIGURE_DEPENDS *.cpp reference/*.cpp cpu/*.cpp)
add_library(amore_kernels ${sources})
add_library(amore::kernels ALIAS amore_kernels)
amore_source_target(amore_kernels)
target_include_directories(amore_kernels PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                                $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(amore_kernels PRIVATE hwy::hwy OpenMP::OpenMP_CXX)

add_subdirectory(ops)

# One of these two folders defines cuda_backend() and open_cuda_device(), so shared code has no conditional compilation.
if(AMORE_CUDA)
  add_subdirectory(cuda)
else()
  add_subdirectory(no_cuda)
endif()

# The C API as a file to load at run time, as bench/peers.py does.
add_library(amore_kernels_module MODULE EXCLUDE_FROM_ALL api.cpp)
amore_source_target(amore_kernels_module)
target_link_libraries(amore_kernels_module PRIVATE amore_kernels)
set_target_properties(amore_kernels_module PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
