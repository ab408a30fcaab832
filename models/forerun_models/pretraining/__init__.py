"""Training the drift network on simulated series: `python -m forerun_models.pretraining`."""
