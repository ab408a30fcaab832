"""What every other folder may import: arrays, errors, options, limits, metrics and an LSTM."""
