# The exports, the report and MPI are checked with the programs that users run them in. A test whose program is missing
# is skipped and says so.
function(amore_has_scipy result python)
  execute_process(COMMAND ${python} -c "import scipy" RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
  if(failed)
    set(${result} FALSE PARENT_SCOPE)
  endif()
endfunction()
find_program(AMORE_SCIPY_PYTHON python3 VALIDATOR amore_has_scipy)
find_program(AMORE_ANY_PYTHON python3 REQUIRED)
set(python $<IF:$<BOOL:${AMORE_SCIPY_PYTHON}>,${AMORE_SCIPY_PYTHON},${AMORE_ANY_PYTHON}>)
set(mpirun $<$<BOOL:${AMORE_MPI}>:${MPIEXEC_EXECUTABLE}>)

foreach(check export.C export.Python export.Graphviz export.Latex export.Typeset clients.Fmu clients.Sbml
              clients.Matlab clients.Modelica report.Page report.Browser
              gallery.Examples ranks.Shared contracts.Program contracts.Disk contracts.Setup)
  string(TOLOWER ${check} name)
  string(REPLACE "." "-" name ${name})
  add_test(NAME ${name} COMMAND ${python} -B -m unittest -v test_${check} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES SKIP_REGULAR_EXPRESSION "OK \\(skipped="
                       ENVIRONMENT "AMORE_RUN=$<TARGET_FILE:amore-run>;CC=${CMAKE_C_COMPILER};AMORE_MPIRUN=${mpirun}")
endforeach()
# Sanitizers make a fit over ten times slower.
set_tests_properties(gallery-examples PROPERTIES DISABLED ${AMORE_SANITIZE})
