if(NOT AMORE_CUDA)
  return()
endif()

# The interpreter takes the file names of the CUDA runtime and of cuBLAS, in a folder of its own.
set(folder ${CMAKE_CURRENT_BINARY_DIR}/lib)
set(major ${CUDAToolkit_VERSION_MAJOR})
file(GLOB sources CONFIGURE_DEPENDS interpreter/*.cpp)
file(CONFIGURE OUTPUT exports.map CONTENT "libcudart.so.${major} { global: cuda*; __cuda*; cublas*; amore_ptx_counts; local: *; };\n")
add_library(amore_ptx SHARED ${sources})
amore_source_target(amore_ptx)
target_include_directories(amore_ptx SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
target_link_options(amore_ptx PRIVATE LINKER:--version-script=${CMAKE_CURRENT_BINARY_DIR}/exports.map)
set_target_properties(amore_ptx PROPERTIES OUTPUT_NAME cudart SOVERSION ${major} LIBRARY_OUTPUT_DIRECTORY ${folder})
add_custom_command(TARGET amore_ptx POST_BUILD
                   COMMAND ${CMAKE_COMMAND} -E create_symlink libcudart.so.${major} ${folder}/libcublas.so.${major})

# It knows the instructions that this compiler emits for compute_75, and no others.
list(GET CMAKE_CUDA_ARCHITECTURES 0 architecture)
set(interpretable 0)
if(major EQUAL 13 AND architecture MATCHES "^75(-virtual)?$")
  set(interpretable 1)
endif()

add_executable(on-device on_device.cpp)
amore_source_target(on-device)
target_link_libraries(on-device PRIVATE amore::kernels)
target_compile_definitions(on-device PRIVATE AMORE_PTX_FOLDER="${folder}" AMORE_PTX_INTERPRETABLE=${interpretable})
add_dependencies(on-device amore_ptx)

add_executable(test-ptx interpreter_test.cpp planted.cu)
target_include_directories(test-ptx PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(test-ptx PRIVATE amore_test_main CUDA::toolkit)
target_compile_options(test-ptx PRIVATE $<$<COMPILE_LANGUAGE:CUDA>:--no-compress> $<$<COMPILE_LANGUAGE:CXX>:-O0>)
amore_runs_on_device(test-ptx)
amore_device_test(ptx-interpreter $<TARGET_FILE:test-ptx>)
set_property(TEST ptx-interpreter APPEND PROPERTY ENVIRONMENT AMORE_PTX=1)
