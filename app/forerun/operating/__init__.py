"""Running a deployment: health, metrics, backups and retention."""
