"""This package holds the contracts as users state them.

Each is a frozen dataclass that checks its terms when it is built, and knows nothing of the engines.
"""
