# Links a program to the shared CUDA runtime, for which the interpreter can stand in when the program starts. The
# toolkit's folder goes in as a RUNPATH, which unlike an RPATH gives way to LD_LIBRARY_PATH.
function(amore_runs_on_device target)
  set_target_properties(${target} PROPERTIES CUDA_RUNTIME_LIBRARY Shared BUILD_RPATH ${CUDAToolkit_LIBRARY_DIR})
  target_link_options(${target} PRIVATE LINKER:--enable-new-dtags)
  add_dependencies(${target} on-device)
endfunction()

# A test whose command runs on the GPU if there is one, and on the interpreter otherwise.
function(amore_device_test name)
  add_test(NAME ${name} COMMAND on-device ${ARGN})
  set_tests_properties(${name} PROPERTIES LABELS cuda SKIP_RETURN_CODE 77)
endfunction()
