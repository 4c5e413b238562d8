# `cpack --config build/CPackConfig.cmake` makes a Debian package of all that `cmake --install` installs.
install(FILES README.md LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} OPTIONAL)
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The AMORE authors")
set(CPACK_PACKAGE_DESCRIPTION "amore-run fits, segments and forecasts recordings of systems that switch between regimes.
The kernel library and its C header can be embedded in other solvers.")
set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# dpkg-shlibdeps sees only the libraries that are linked.
find_program(AMORE_DPKG_QUERY dpkg-query)
if(AMORE_DPKG_QUERY)
  list(TRANSFORM amore_loaded_on_use REPLACE ".*/" "*/" OUTPUT_VARIABLE patterns)
  execute_process(COMMAND ${AMORE_DPKG_QUERY} --search ${patterns} OUTPUT_VARIABLE owners ERROR_QUIET)
  string(REGEX REPLACE ":[^\n]*\n" ";" owners "${owners}")
  list(REMOVE_ITEM owners "")
  list(REMOVE_DUPLICATES owners)
  list(JOIN owners ", " CPACK_DEBIAN_PACKAGE_DEPENDS)
endif()
# Only programs that link the kernel library need these.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libhwy-dev, pkg-config")
include(CPack)
