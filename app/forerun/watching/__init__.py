"""Watches: forecasts on an interval, which are scored, raise alerts and start retraining."""
