"""Points, the catalogue of series, and putting readings on a regular grid."""
