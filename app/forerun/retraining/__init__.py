"""Runs that may replace the live version of a model: retraining and online updates.

A watch retrains about six horizons after the errors began to grow, and again each time there are
1.6 times as many readings since then. The trial has at least two horizons, and none that the live
version trained on. A stuck sensor's readings are neither trained on nor part of a trial.

After a change, a model of only the readings since then is tried too. It forgets the earlier ones,
so it must win each half of the trial, and by 15% to 40% in all: the more, the fewer readings it
has.

An update changes the network's weights, which for `wavelet_hcnn` are the top layer's. The linear
path, the scaler, the calendar, the stored errors and the metrics stay. If the new readings span 24
horizons, the network's share is judged again on their last third, by a copy that learned from the
rest.
"""
