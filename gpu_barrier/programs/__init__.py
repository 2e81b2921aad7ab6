"""This package holds the parts of path programs, and the trace from which they are compiled.

A path program says what happens to one simulated path. docs/architecture.md explains the design.
"""
