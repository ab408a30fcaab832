"""Scoring the forecasts that watches issued against the readings that followed."""
