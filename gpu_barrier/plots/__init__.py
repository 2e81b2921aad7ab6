"""This package draws every figure. matplotlib is slow to load, so import these modules only when needed."""
