amore_test(pitfalls amore_models)
