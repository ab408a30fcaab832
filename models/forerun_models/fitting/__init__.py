"""Making a model: split the readings, select, calibrate, refit, and later update or backtest."""
