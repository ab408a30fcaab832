"""Made-up telemetry, from which the drift network learns what follows a history.

A series is a sum of parts, read through a sensor. `catalogue` says how often each is used.

- `trends`: lines, changes of slope, growth, settling, a first fill and wear.
- `wandering`: walks, swings about a level and noise.
- `events`: level shifts, ramps, bursts, surges, sawteeth, switching and spikes.
- `cycles`: days, working weeks and irregular seasons.
- `sensors`: notches, floors and ceilings, gaps, frozen spells, error codes and changes of unit.

A part takes a random generator and a number of steps. It moves by about 1 in a quarter of them.
`python -m forerun_models.simulator` draws a sheet of samples.
"""
