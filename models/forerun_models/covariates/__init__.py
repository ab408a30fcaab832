"""How other signals and the calendar affect a series. It wraps any strategy."""
