"""Chernodub's method."""
