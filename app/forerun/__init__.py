"""Forerun: forecasts of instrument telemetry over HTTP. Its interface is the API and the CLI."""
