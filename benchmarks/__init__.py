"""This package holds the sections of scripts/benchmark.

Every speed is given as a ratio to a peer that ran in the same minute.
"""
