"""What every feature may use: settings, the database, errors, access, times and jobs."""
