"""Markets and questions on several assets, which the tests of each method share."""

import numpy as np
from scipy.special import ive

import gpu_barrier as gb

CPU = gb.MonteCarlo(backend="cpu", paths=300_000)


PERCENT = {share: gb.Relative(share / 100) for share in (50, 70, 80, 100, 140, 200)}


THREE = gb.BlackScholes(spot=[100, 40, 250], vol=[0.2, 0.25, 0.3], correlation=0.4, rate=0.03)


CORRIDOR = gb.Hit(gb.Barrier(lower=[50, 55], upper=[200, 181]), maturity=5.31)


QUADRANT = gb.Hit(gb.Barrier(lower=0), maturity=1)


def jaeckel(correlation):
    return gb.BlackScholes(
        spot=[100, 100], vol=[0.25, 0.18], dividend=[0.02, 0.01], rate=0.05, correlation=correlation
    )


def wedge(correlation):
    """Two standard motions from (1, 1), and their chance of leaving the quadrant, by Iyengar's (1985)
    series."""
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
