target_sources(amore_kernels PRIVATE backend.cpp)
