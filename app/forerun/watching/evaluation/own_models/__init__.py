"""A watch with no model: a quick model of each series, and a trained one where that is better.

A duration of more than 720 steps gets a coarser round step, unless the history has fewer than about
30 of those. Such a series is forecast once a step. The ticks between only check its new readings,
and forecast at once if one passes a limit or the series falls silent. A tick that has used half its
time leaves the other series' new steps to the next.

A quick model is fitted again when the history has grown by a quarter, accuracy is lost, readings
are retracted, or the horizon or the series' settings change. In a watch of more than 20 series,
each first gets a zero-shot model, and all fits are made between the ticks.

A series with six horizons of history, and at least 124 steps, also gets an `auto` run. The newest
quarter of its readings, from two to twenty horizons, is kept from both that model and a quick one.
The trained model takes over if its quantile loss there is 5% lower, and lower in each half, and its
mean error is lower too. The series is tried again when its history has doubled, and on
`retrain.every`. It goes back to its quick model if it loses such a trial, loses accuracy, or has
training readings retracted.

A watch has one run at a time, and then rests for as long as the run took. It starts none while
another run is queued. The series nearest a limit goes first.

Of each series' forecasts it keeps the newest, and up to 100 that are scored, rounded to a
thousandth of the 80% band's width. Only a watch of one named series has a live version.
"""
