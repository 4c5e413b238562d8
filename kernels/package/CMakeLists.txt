# What embedders get: the C API as one shared library that needs no other package to build against. Inside this project
# amore::kernels is the static library, whose internals the tape and the tests also use.
add_library(amore_kernels_shared SHARED ../api.cpp)
amore_source_target(amore_kernels_shared)
target_link_libraries(amore_kernels_shared PRIVATE amore_kernels)
target_include_directories(amore_kernels_shared INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# Only the API is exported, so our copy of the CUDA runtime cannot meet the embedder's.
target_link_options(amore_kernels_shared PRIVATE LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
set_target_properties(amore_kernels_shared PROPERTIES OUTPUT_NAME amore_kernels EXPORT_NAME kernels SOVERSION 1
                                                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

include(CMakePackageConfigHelpers)
write_basic_package_version_file(amoreConfigVersion.cmake COMPATIBILITY AnyNewerVersion)

# The pkg-config file finds the headers from its own place, so the prefix may be chosen, or moved, after the build.
file(RELATIVE_PATH include_from_lib ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(amore.pc.in amore.pc @ONLY)

set(config_folder ${CMAKE_INSTALL_LIBDIR}/cmake/amore)
install(TARGETS amore_kernels_shared EXPORT amore COMPONENT kernels)
install(DIRECTORY ../include/amore TYPE INCLUDE COMPONENT kernels)
install(EXPORT amore FILE amoreConfig.cmake NAMESPACE amore:: DESTINATION ${config_folder} COMPONENT kernels)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/amoreConfigVersion.cmake DESTINATION ${config_folder} COMPONENT kernels)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/amore.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig COMPONENT kernels)
