"""Tools for working on a checkout. They are not installed."""
