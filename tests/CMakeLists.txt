if(Catch2_VERSION VERSION_LESS 3)
  add_library(amore_test_main STATIC main.cpp)
  target_link_libraries(amore_test_main PUBLIC Catch2::Catch2)
  target_compile_options(amore_test_main PRIVATE -O0)
else()
  add_library(amore_test_main INTERFACE)
  target_link_libraries(amore_test_main INTERFACE Catch2::Catch2WithMain)
endif()

# One test program, test-<name>, from the .cpp files of the calling folder, linked to the libraries that follow.
function(amore_test name)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp)
  add_executable(test-${name} ${sources})
  target_include_directories(test-${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(test-${name} PRIVATE amore_test_main ${ARGN})
  # Optimising the assertions themselves costs more time than it saves.
  target_compile_options(test-${name} PRIVATE $<$<COMPILE_LANGUAGE:CXX>:-O0>)
  # Sanitizers make a fit over ten times slower, and the [long] cases only run more of the same code.
  add_test(NAME ${name} COMMAND test-${name} $<IF:$<BOOL:${AMORE_SANITIZE}>,~[long],*>)
endfunction()

include(ptx/device_tests.cmake)

file(GLOB_RECURSE suites CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */CMakeLists.txt)
list(REMOVE_ITEM suites CMakeLists.txt)
foreach(suite IN LISTS suites)
  get_filename_component(folder ${suite} DIRECTORY)
  add_subdirectory(${folder})
endforeach()

# Two layers that never meet in one file could each define a type of the same name, and the linker would mix them up in
# silence. So all their headers meet here.
file(GLOB_RECURSE headers CONFIGURE_DEPENDS ../core/*.hpp ../autodiff/*.hpp ../models/*.hpp ../tools/*.hpp)
list(FILTER headers EXCLUDE REGEX "tools/python/")
list(TRANSFORM headers REPLACE "(.+)" "#include \"\\1\"\n")
list(JOIN headers "" includes)
file(CONFIGURE OUTPUT all_headers.cpp CONTENT "@includes@" @ONLY)
add_library(amore_all_headers OBJECT ${CMAKE_CURRENT_BINARY_DIR}/all_headers.cpp)
target_include_directories(amore_all_headers PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(amore_all_headers PRIVATE amore_tools nlohmann_json::nlohmann_json)
target_compile_options(amore_all_headers PRIVATE -O0)
