target_sources(amore_kernels PRIVATE backend.cpp)
target_sources(amore_ops PRIVATE device.cpp)
