"""A forecast as a distribution over paths, and the quantiles and odds that are read from it.

The paths come from past moments that resemble the origin, in two ways. An error path is the
strategy's forecast plus the errors that it made from one held-out origin. An outcome is what
followed a similar moment: as it was, or moved or scaled to the present level. `states.py` has what
moments are compared by, and `fitting/calibrating/` chooses the mixture.

The drift network is a third source. It alone reaches past the trained horizon: see `drifting.py`.

Errors are scaled by the size of the recent residuals, by the phase of each step, and by a
regression on what is known at the origin. When the last two readings both have larger residuals
than any pair before, the band opens to reach the newest.

Outcomes come from the newest 40 horizons of the history that a forecast is given: at least 2,500
steps, and at most 8,000. Plain errors take their place:
- with fewer than 60 past moments;
- when the recent residuals are far larger than any held-out ones, or the level is new;
- in a model with other signals as covariates, since past outcomes would ignore the plan for those.

After `auto`, and on a counter, the point forecast is the paths' median. A strategy that was named
keeps its own.
"""
