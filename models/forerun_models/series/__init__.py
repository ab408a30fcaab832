"""From raw readings to clean, scaled windows. Nothing here reads past the array it is given.

What is chosen from the data:
- The season is the shortest lag at which readings are clearly more alike than half a lag before and
  after. Further cycles are the sharp lines of the spectrum that have four cycles in the data.
- A gap of up to a quarter of the cycle is filled by a straight line, and a longer one by the
  cycle's mean shape. One that is longer than both the horizon and 12 steps splits the history,
  unless it comes at regular times.
- A spike is rare, and more than ten usual ranges from the median. Readings as far out are kept if
  they come at regular times, or repeat on a flat baseline.
- After a jump that lasts, the readings before it are moved to the new level, except for the
  baselines.
"""
