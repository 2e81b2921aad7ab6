"""The tests of several methods share these markets and questions on several assets."""

import numpy as np
from scipy.special import ive

import gpu_barrier as gb

CPU = gb.MonteCarlo(backend="cpu", paths=300_000)


PERCENT = {share: gb.Relative(share / 100) for share in (50, 70, 80, 100, 140, 200)}


THREE = gb.BlackScholes(spot=[100, 40, 250], vol=[0.2, 0.25, 0.3], correlation=0.4, rate=0.03)


CORRIDOR = gb.Hit(gb.Barrier(lower=[50, 55], upper=[200, 181]), maturity=5.31)
"""Jäckel's (2006) long corridor."""


QUADRANT = gb.Hit(gb.Barrier(lower=0), maturity=1)


def jaeckel(correlation):
    """Return the two-asset market of Jäckel's (2006) corridor."""
    return gb.BlackScholes(
        spot=[100, 100], vol=[0.25, 0.18], dividend=[0.02, 0.01], rate=0.05, correlation=correlation
    )


def wedge(correlation):
    """Return a model of two standard Brownian motions from (1, 1), and their probability of `QUADRANT`.

    That is the probability of leaving the positive quadrant within a year, by Iyengar's (1985) series.
    """
    angle, odd = np.arccos(-correlation), np.arange(1, 200, 2)
    radius, order = 1 / np.sin(angle / 2), odd * np.pi / angle
    terms = (
        np.sin(odd * np.pi / 2)
        / odd
        * (ive((order + 1) / 2, radius**2 / 4) + ive((order - 1) / 2, radius**2 / 4))
    )
    return gb.Bachelier(spot=[1, 1], vol=1, correlation=correlation), 1 - radius * np.sqrt(
        2 / np.pi
    ) * terms.sum()
