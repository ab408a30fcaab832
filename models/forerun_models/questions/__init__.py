"""What is asked of a forecast. Each answer is a pure function of paths of readings, (origins,
paths, steps), so all the answers agree with one another."""
