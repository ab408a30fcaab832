"""Whole paths of what may follow an origin. Every array is (origins, paths, steps).

Three sources give paths, each in one file:
- `errors`: the point forecast plus the errors that it made from one held-out origin.
- `analogues`: what followed a past moment that resembles the origin.
- `drift`: the drift network. It alone reaches past the trained horizon.

`distribution` mixes them in the shares that `fitting/calibrating/` chose.

Analogues come from the newest 40 horizons of the history that a forecast is given: at least 2,500
steps, and at most 8,000. Errors take their place:
- with fewer than 60 past moments;
- when the recent residuals are far larger than any held-out ones, or the level is new;
- in a model with other signals as covariates, since analogues would ignore the plan for those.

`volatility`, `phases` and `regression` each give a factor on the errors, which `model/width.py`
multiplies.
"""
