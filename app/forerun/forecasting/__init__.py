"""Forecasts, and how far to trust them."""
