"""This module provides Gauss-Legendre quadrature rules, on one interval or on a row of panels."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from cpu_fallback.arrays import Array


@cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the rule with `order` points on the unit interval."""
    nodes, weights = leggauss(order)
    return (nodes + 1) / 2, weights / 2


def panel_rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Return the nodes, in increasing order, and weights of a rule on each panel between successive edges."""
    nodes, weights = gauss_legendre(order)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
