"""The strategy contract, and the training code that strategies share.

Modules that need Numba, SciPy or PyTorch are imported inside the functions that train, so a process
that only forecasts never loads them.

A constant or default that is called a guess, here and in `strategies/`, has no recorded measurement
of its own. The benchmarks in docs/benchmarks.md measure such values only all together.

The lags come from a ridge regression, tried on later stretches of the training data at doubling
window lengths and at whole seasons. Lags past 128 are averaged in growing blocks. The same search
picks the penalty, and the level that forecasts are pulled towards.

To a ridge regression, a chaotic signal is noise. So each reading is also forecast from its nearest
neighbours in a delay embedding of 1 to 8 lags (simplex projection). If that leaves under 0.7 of a
linear fit's error, a network is also trained on just those lags, and the better network is kept.

A `default` network tries a strong and a weak regularisation, and takes the weak one only if its
validation error is a fifth lower. A window that ends outside the training range is slid back into
it, and the forecast slid out again, so that no strategy sticks at an old extreme.
"""
