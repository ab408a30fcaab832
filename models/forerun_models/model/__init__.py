"""The fitted model: its components, how it forecasts, and how it is stored."""
