amore_test(automaton amore_models OpenMP::OpenMP_CXX)
