"""From held-out forecasts to a distribution over paths, and to the metrics of a fit."""
