"""Training the candidates, weighing them on held-out readings, and training the chosen again.

1. `auto` trains its candidates, cheapest first, for as long as 60% of the time budget lasts.
2. It adds its finalists if the series is nonlinear, or if a nonlinear candidate has a tenth less
   error than every linear one. On other series they add time and no accuracy.
3. Each candidate forecasts the held-out readings from rolling origins.
4. Weights come half from each candidate's own error, and half from a greedy search for the best
   mix, made on each third of the origins. Up to six candidates with 7% or more are kept. `trend`
   gets weight only if it found a slope.
5. Those are trained again on all the readings.

A named network gets the smallest share beside its linear path whose error is within half a standard
error of the best share's. Origins within a horizon of one another count as one observation. The
network that is trained again has seen the held-out readings, so they can only lower its share.

A named strategy keeps a residual correction if that cuts the error by 3% in both halves of the
held-out readings.
"""
