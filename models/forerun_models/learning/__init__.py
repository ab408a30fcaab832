"""The strategy contract, and the training code that strategies share.

Modules that need Numba, SciPy or PyTorch are imported inside the functions that train, so a process
that only forecasts never loads them.

A constant or default that is called a guess, here and in `strategies/`, has no recorded measurement
of its own. The benchmarks in docs/benchmarks.md measure such values only all together.
"""
