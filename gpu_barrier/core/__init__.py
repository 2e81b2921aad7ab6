"""What everything shares: errors, checks, dates, files, methods and results."""
