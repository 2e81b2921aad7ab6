"""This module interpolates between the nodes of a grid."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from cpu_fallback.arrays import Array

STENCIL = 4
"""How many nodes each point is interpolated from."""


def interpolation(nodes: Array, points: Sequence[float] | Array) -> csr_array:
    """Return the matrix of cubic interpolation from the nodes to the points, flat beyond the nodes."""
    points, size = np.clip(points, nodes[0], nodes[-1]), min(STENCIL, len(nodes))
    columns = (nodes.searchsorted(points) - size // 2).clip(0, len(nodes) - size)[:, None] + np.arange(size)
    near, weights = nodes[columns], np.ones(columns.shape)
    for own in range(size):
        for other in set(range(size)) - {own}:
            weights[:, own] *= (points - near[:, other]) / (near[:, own] - near[:, other])
    starts = size * np.arange(len(points) + 1)
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(points), len(nodes)))
