"""Points, the catalogue of series, and resampling readings onto a regular grid."""
