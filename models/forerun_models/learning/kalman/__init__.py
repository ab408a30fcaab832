"""Training a network's weights with an extended Kalman filter."""
