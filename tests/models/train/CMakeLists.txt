amore_test(train amore_models)
target_compile_definitions(test-train PRIVATE CHECKPOINT_FIXTURE="${CMAKE_CURRENT_SOURCE_DIR}/checkpoint-1.bin")
