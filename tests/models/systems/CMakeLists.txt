amore_test(systems amore_models)
