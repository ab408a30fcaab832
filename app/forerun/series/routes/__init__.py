"""The HTTP routes of points and series."""
