"""The parts of speed.py. Each returns rows of: work, against, ours, theirs, ratio."""
