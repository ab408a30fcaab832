"""Naming several series at once: by a list, by their names and tags, or as Prometheus does."""
