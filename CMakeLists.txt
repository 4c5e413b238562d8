cmake_minimum_required(VERSION 3.25)
project(amore VERSION 0.1.0 LANGUAGES C CXX
        DESCRIPTION "Modes, sparse equations and switches of hybrid dynamical systems")

option(AMORE_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(AMORE_BENCHMARKS "Build amore-bench" ${PROJECT_IS_TOP_LEVEL})
option(AMORE_WARNINGS_AS_ERRORS "Fail on a compiler warning in the source" OFF)
option(AMORE_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

if(AMORE_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:${sanitizers}>")
  add_link_options(-fsanitize=address,undefined)
endif()

# Gives a target of ours the project's include root and warnings.
function(amore_source_target target)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  set(flags -Wall -Wextra -Wpedantic -Wshadow -Wno-missing-field-initializers -fno-math-errno -fno-semantic-interposition)
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    list(APPEND flags -Wno-restrict) # GCC 12 sees an overlap in every "text" + std::string.
  endif()
  if(AMORE_WARNINGS_AS_ERRORS)
    list(APPEND flags -Werror)
  endif()
  target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:${flags}>")
endfunction()

include(GNUInstallDirs)
include(third_party/dependencies.cmake)

# The layers. Each includes only those before it, and kernels and core include neither of each other.
add_subdirectory(kernels)
add_subdirectory(core)
add_subdirectory(autodiff)
add_subdirectory(models)
add_subdirectory(tools)

if(AMORE_BENCHMARKS)
  add_subdirectory(bench)
endif()
if(AMORE_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
