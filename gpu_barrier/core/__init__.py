"""This package holds what all the others share: errors, input checks, dates, files, methods and results."""
