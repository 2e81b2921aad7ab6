"""Text to objects. One table of keys drives the flags, the TOML keys and the table columns."""
