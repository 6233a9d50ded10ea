"""Finds the faults in one span: serial elimination, best subsets, Bayesian averaging, robust estimates."""
