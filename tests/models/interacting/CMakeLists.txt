amore_test(interacting amore_models)
