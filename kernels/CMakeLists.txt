file(GLOB sources CONFIGURE_DEPENDS *.cpp reference/*.cpp cpu/*.cpp)
add_library(amore_kernels STATIC ${sources})
add_library(amore::kernels ALIAS amore_kernels)
amore_source_target(amore_kernels)
target_include_directories(amore_kernels PUBLIC include)
target_link_libraries(amore_kernels PRIVATE hwy::hwy OpenMP::OpenMP_CXX)

add_subdirectory(ops)

# One of these two folders defines cuda_backend() and open_cuda_device(), so shared code has no conditional compilation.
if(AMORE_CUDA)
  add_subdirectory(cuda)
else()
  add_subdirectory(no_cuda)
endif()

add_subdirectory(package)
