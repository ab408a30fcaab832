"""Paths of a series that drifts or wears, inferred from the history that a forecast is given.

1. Brief bursts, refills, up to two other large jumps, and the main cycle are taken out.
2. Up to 160 curves are fitted by Bayesian regression (`posterior.py`).
3. A curve is believed as far as its move exceeds the largest move the other way. A change of slope
   must also exceed every earlier departure of its length. The move that opens the history counts
   for little, because a new part often runs in (`credibility.py`).
4. Each path draws a curve, a level and a slope, and the slope then changes at random. The paths
   whose slopes grow most also meet a knee, where wear speeds up (`curves.py`).
5. The cycle, the recent noise and any bursts that recur are put back.

An old drift leaves the model's own paths alone within its horizon. A younger one takes over after a
tenth of its age. With `trend` it does so from the first step, and with `auto` or `quick` too if
most of the held-out readings drift and it scores better there. An angle has no drift. Nor has a
model with other signals as covariates, since a drift would ignore the plan for those.
"""
