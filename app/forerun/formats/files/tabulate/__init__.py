"""From the bytes of a file to a `Table`: its header, and its cells as text."""
