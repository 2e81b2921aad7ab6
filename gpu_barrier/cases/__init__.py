"""This package turns text and files into cases: a contract, a model and a method.

One table of keys, in `keys.py`, defines the flags, the TOML keys and the columns of a table.
"""
