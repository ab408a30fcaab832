"""Runs that may replace the live version of a model: retraining and online updates."""
