"""What the commands that take a file do. `cli.py` declares them."""
