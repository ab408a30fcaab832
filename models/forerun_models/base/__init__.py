"""What every other folder may import: array types, errors, options, size limits and metrics."""
