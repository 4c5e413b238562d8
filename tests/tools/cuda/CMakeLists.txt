if(NOT AMORE_CUDA)
  return()
endif()

# amore-run's own objects, linked once more with the shared CUDA runtime.
add_executable(amore-run-on-device $<TARGET_OBJECTS:amore-run>)
target_link_libraries(amore-run-on-device PRIVATE $<TARGET_PROPERTY:amore-run,LINK_LIBRARIES>)
amore_runs_on_device(amore-run-on-device)

add_executable(test-cuda-jobs jobs_test.cpp)
target_include_directories(test-cuda-jobs PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(test-cuda-jobs PRIVATE amore_test_main amore_core nlohmann_json::nlohmann_json)
target_compile_definitions(test-cuda-jobs PRIVATE AMORE_RUN="$<TARGET_FILE:amore-run-on-device>")
target_compile_options(test-cuda-jobs PRIVATE -O0)
add_dependencies(test-cuda-jobs amore-run-on-device)
amore_device_test(cuda-jobs $<TARGET_FILE:test-cuda-jobs>)

# The benchmark's CUDA cases run. The interpreter's times mean nothing, and it takes only the quick ones.
if(AMORE_BENCHMARKS)
  add_executable(amore-bench-on-device $<TARGET_OBJECTS:amore-bench>)
  target_link_libraries(amore-bench-on-device PRIVATE $<TARGET_PROPERTY:amore-bench,LINK_LIBRARIES>)
  amore_runs_on_device(amore-bench-on-device)
  amore_device_test(cuda-bench $<TARGET_FILE:amore-bench-on-device> --benchmark_filter=^[fs][et].*/cuda --benchmark_min_time=0.001)
  set_tests_properties(cuda-bench PROPERTIES PASS_REGULAR_EXPRESSION "step_likelihood_backward/hopper/cuda.*states/s")
  amore_device_test(cuda-counts $<TARGET_FILE:amore-bench-on-device> --benchmark_filter=^counts/)
  set_tests_properties(cuda-counts PROPERTIES ENVIRONMENT AMORE_PTX=1 PASS_REGULAR_EXPRESSION "graph_nodes.*count: "
                                              FAIL_REGULAR_EXPRESSION "ERROR|PTX interpreter: ")
endif()
