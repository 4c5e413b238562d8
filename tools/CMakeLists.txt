# Jobs and tasks are a library, which amore-run and the Python module share.
file(GLOB sources CONFIGURE_DEPENDS job/*.cpp tasks/*.cpp export/*.cpp report/*.cpp)
add_library(amore_tools STATIC ${sources})
amore_source_target(amore_tools)
target_link_libraries(amore_tools PUBLIC amore_models PRIVATE nlohmann_json::nlohmann_json OpenMP::OpenMP_CXX)

# Text that the program writes out is kept in its own language, and included as a string literal.
foreach(file export/stepper.h export/model.py report/report.css)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file}.in)
  file(READ ${file}.in text)
  file(CONFIGURE OUTPUT embedded/${file}.inc CONTENT "R\"embedded(@text@)embedded\"" @ONLY)
endforeach()
target_include_directories(amore_tools PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/embedded)

add_executable(amore-run main.cpp)
amore_source_target(amore-run)
target_compile_definitions(amore-run PRIVATE AMORE_VERSION="${PROJECT_VERSION}")
target_link_libraries(amore-run PRIVATE amore_tools CLI11::CLI11)
install(TARGETS amore-run)

if(AMORE_PYTHON)
  add_subdirectory(python)
endif()
