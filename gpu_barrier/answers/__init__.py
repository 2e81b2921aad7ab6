"""This package holds the functions that users call, each of which picks an engine and returns its answer."""
