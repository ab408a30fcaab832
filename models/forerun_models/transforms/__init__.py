"""From raw readings to clean, scaled windows. Nothing here reads past the array it is given."""
