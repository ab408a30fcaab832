"""The drift network: from a history of any length and scale to whole paths, far ahead.

It has learnt from simulated series alone, and is the same for every model.

- `cycles` takes out a cycle that keeps its phase.
- `views` turns the rest into the network's input.
- `network` runs the shipped weights in NumPy.
- `outlines` defines its output: a path's level at some steps, and how far it strays between them.
- `paths` fills in the steps of each outline from the history's own detail.

`forerun_models.pretraining` makes the weights.
"""
