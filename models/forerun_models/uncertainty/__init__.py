"""From held-out errors to quantiles, sample paths and the odds of crossing a limit."""
