"""From the columns beside the time to readings, and to the labels that tell series apart."""
