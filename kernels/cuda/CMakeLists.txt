set(kernel_sources decode.cu innovations.cu narrow.cu partials.cu smooth.cu steps.cu)
target_sources(amore_kernels PRIVATE backend.cpp ${kernel_sources})
target_sources(amore_ops PRIVATE ops/blas.cpp ops/device.cpp ops/operations.cu ops/queue.cpp)
target_link_libraries(amore_ops PRIVATE ${CMAKE_DL_LIBS})

# The PTX stays uncompressed so that the tests can interpret the very code that ships. A kernel that spills registers,
# or uses local memory in any other way, fails the build.
set(flags --no-compress)
if(NOT " ${CMAKE_CUDA_FLAGS} " MATCHES " (-G|--device-debug) ") # Code for the debugger keeps everything there.
  list(APPEND flags -Xptxas=-warn-spills,-warn-lmem-usage,-Werror)
endif()
if(AMORE_CUDA_ALL_ARCHITECTURES)
  # All from the one PTX, which is then what the tests have run, and which is compiled only once.
  foreach(architecture 80 86 89 90 100 120)
    list(APPEND flags --generate-code=arch=compute_75,code=sm_${architecture})
  endforeach()
endif()
if(AMORE_WARNINGS_AS_ERRORS)
  list(APPEND flags -Werror=all-warnings)
endif()

# CMake links the runtime itself, statically, to whatever in this project uses these targets. So a program needs no
# CUDA library to start, and a test can ask for the shared runtime instead (CUDA_RUNTIME_LIBRARY).
foreach(target amore_kernels amore_ops)
  target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CUDA>:${flags}>")
  target_include_directories(${target} SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
endforeach()
