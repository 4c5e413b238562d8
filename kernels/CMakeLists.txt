add_library(amore_kernels INTERFACE)
add_library(amore::kernels ALIAS amore_kernels)
target_include_directories(amore_kernels INTERFACE include)
