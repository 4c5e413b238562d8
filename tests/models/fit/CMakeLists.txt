amore_test(fit amore_models OpenMP::OpenMP_CXX)
target_sources(test-fit PRIVATE ${PROJECT_SOURCE_DIR}/bench/recovery/trial.cpp ${PROJECT_SOURCE_DIR}/bench/recovery/trust.cpp)
