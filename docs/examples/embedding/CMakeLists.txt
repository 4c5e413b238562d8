# A project of its own, which uses the installed package.
cmake_minimum_required(VERSION 3.25)
project(amore_examples LANGUAGES C CXX)

find_package(amore REQUIRED)

add_executable(switching-ar switching_ar.cpp)
target_compile_features(switching-ar PRIVATE cxx_std_17)
target_link_libraries(switching-ar PRIVATE amore::kernels)

find_package(CUDAToolkit)
if(CUDAToolkit_FOUND)
  add_executable(device-call device_call.c)
  target_link_libraries(device-call PRIVATE amore::kernels CUDA::cudart)
endif()
