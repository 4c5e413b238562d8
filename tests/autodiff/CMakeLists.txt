amore_test(autodiff amore_autodiff amore_core hwy::hwy)
