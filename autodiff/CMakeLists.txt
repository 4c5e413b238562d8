file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(amore_autodiff STATIC ${sources})
amore_source_target(amore_autodiff)
target_link_libraries(amore_autodiff PUBLIC amore_ops)
