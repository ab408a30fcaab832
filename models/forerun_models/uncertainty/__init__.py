"""A forecast as a distribution over paths, and the quantiles and odds that are read from it."""
