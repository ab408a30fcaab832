"""Runs, their workflow, and the process that trains."""
