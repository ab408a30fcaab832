"""Garcia-Pedrero's method."""
