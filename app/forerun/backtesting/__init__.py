"""Comparing strategies on a series' own past."""
