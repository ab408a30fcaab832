"""Training machinery that strategies share.

Modules that need Numba, SciPy or PyTorch are imported inside the functions that train, so a process
that only forecasts never loads them.
"""
