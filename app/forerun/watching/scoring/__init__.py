"""Scoring the forecasts that watches issued against the readings that followed.

Up to 24 forecasts in each horizon are scored, and an error's weight halves in 50 horizons. Spikes
are left out. So are a reading that arrives after a later one was scored, and a counter's once it
has restarted since the origin. Retracting scored readings rebuilds the record from the newest 5,000
stored forecasts. Readings that no forecast reached, as in a backlog, are compared with what the
version would have forecast, for up to 100 horizons.

The factor on the band lies between 0.25 and 64, leaves a band alone that a bound cuts, and starts
at 1 for a retrained version.
"""
