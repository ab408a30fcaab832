"""How other signals and the calendar affect a series. It wraps any strategy.

1. A ridge regression finds what the future covariates and the calendar add to each reading. It may
   use a covariate's last two horizons, bends at five of its quantiles, an effect that changes over
   the day, and a timetable of half hours. Each kind of term is kept only if it helps on later
   readings.
2. The strategy learns and forecasts the readings without that effect, which is then put back.
3. For each step, a second ridge corrects the forecast from the last two horizons of every
   covariate.
4. Boosted trees correct what is left. They are kept if they cut the held-out error by 1%.
5. The effect and the covariates can widen or narrow the band.

Effects multiply instead of adding where a linear model does better so. That is tried on one series
that is never negative, and whose high readings are over three times its low ones.

A fleet shares each effect's shape. Each series has its own factor on the calendar and on each
future covariate, and a new one gets the fleet's.

A calendar that was only tried is kept if a linear model does better with it on the earlier held-out
readings. With holidays it is kept without that test, since those readings may have none. Such a
model also forecasts without `local_times`: see `alignment.py`.
"""
