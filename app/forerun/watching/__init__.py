"""Watches: forecasts on an interval, their track record, alerts, and keeping models fresh."""
