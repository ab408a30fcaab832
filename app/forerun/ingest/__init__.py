"""Turning bytes into points."""
