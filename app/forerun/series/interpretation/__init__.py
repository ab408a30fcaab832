"""What raw readings mean: their kind, their value in a step, stray stamps, and holidays."""
