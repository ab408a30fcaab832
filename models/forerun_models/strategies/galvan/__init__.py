"""Galvan's method."""
