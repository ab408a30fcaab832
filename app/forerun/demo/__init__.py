"""Sample data, and a short tour of the API on it."""
