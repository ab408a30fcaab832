"""What every other folder may import: arrays, errors, options, constants, metrics and an LSTM."""
