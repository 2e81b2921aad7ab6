"""This package differentiates a path program by the adjoint method, in three rewrites of its trace.

`pruning` keeps only what the value needs, `smooth` removes the jumps, and `reverse` builds the adjoint pass.
"""
