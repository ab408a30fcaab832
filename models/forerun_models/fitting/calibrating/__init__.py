"""From held-out forecasts to a distribution over paths, and to the metrics of a fit.

A fit tries about 100 sources of analogues, and mixes the best with the errors in six equal shares.
Sources are tried on the held-out readings and on the newer training readings, so that one odd
weekend cannot decide. The strategy has learned the latter, so its errors there are enlarged to
match the held-out ones.

The held-out errors keep all the shares unless the mixture clearly beats them, and some of the
shares until it gains about 9%. The drift network then gets the shares that it clearly earns. The
regression on the errors' size is kept if it fits better in three of four stretches, each scored by
a fit to the others.

The networks give no band from their filter's covariance or from restarts. Neither lowered the
pinball loss, on real or on chaotic series.
"""
