"""A file for each model, and what they share: curves, correlation and the walk."""
