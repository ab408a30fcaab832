"""The time of each row of a table. `timeline.Timeline` is the entry point."""
