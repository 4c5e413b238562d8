add_library(amore_autodiff INTERFACE)
target_link_libraries(amore_autodiff INTERFACE amore::kernels)
