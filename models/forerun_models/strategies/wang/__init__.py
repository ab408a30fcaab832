"""Wang's method."""
