amore_test(core amore_core)
