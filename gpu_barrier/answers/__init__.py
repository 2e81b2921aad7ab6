"""The front door: each function picks an engine and returns a result."""
