"""Parsers that turn bytes into batches of points. Nothing here uses the database."""
