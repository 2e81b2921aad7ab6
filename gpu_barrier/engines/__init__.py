"""Engines turn claims and a model into a Result. One that cannot honour a term raises UnsupportedError."""
