# Jobs and tasks are a library, which amore-run and the Python module share.
file(GLOB sources CONFIGURE_DEPENDS job/*.cpp tasks/*.cpp)
add_library(amore_tools STATIC ${sources})
amore_source_target(amore_tools)
target_link_libraries(amore_tools PUBLIC amore_models PRIVATE nlohmann_json::nlohmann_json OpenMP::OpenMP_CXX)

add_executable(amore-run main.cpp)
amore_source_target(amore-run)
target_compile_definitions(amore-run PRIVATE AMORE_VERSION="${PROJECT_VERSION}")
target_link_libraries(amore-run PRIVATE amore_tools CLI11::CLI11)
install(TARGETS amore-run)

if(AMORE_PYTHON)
  add_subdirectory(python)
endif()
