amore_test(run amore_tools nlohmann_json::nlohmann_json)
add_dependencies(test-run amore-run)
target_compile_definitions(test-run PRIVATE AMORE_RUN="$<TARGET_FILE:amore-run>" AMORE_ROOT="${PROJECT_SOURCE_DIR}")
target_compile_definitions(test-run PRIVATE AMORE_SANITIZED=$<BOOL:${AMORE_SANITIZE}>)
