"""Models, their versions and artifacts, and the cache of loaded models."""
