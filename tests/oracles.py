"""These oracles give right answers by slow, plain methods that share no code with the library."""

from itertools import pairwise

import mpmath as mp
import numpy as np
from scipy.integrate import quad
from scipy.stats import ncx2, norm

mp.mp.dps = 40


def killed_density(y, lower, upper, drift, deviation):
    """Return the density at `y` of a Brownian motion from zero that has stayed between two levels.

    It uses the method of images. `drift` and `deviation` are the mean and the standard deviation of the free
    motion's end point, and a level of None is absent.
    """
    y, drift, deviation = mp.mpf(y), mp.mpf(drift), mp.mpf(deviation)
    if lower is None or upper is None:
        sources = [(1, 0), (-1, 2 * mp.mpf(upper if lower is None else lower))]
    else:
        width = mp.mpf(upper) - lower
        orders = range(-int(6 * deviation / width) - 2, int(6 * deviation / width) + 3)
        sources = [
            (sign, 2 * n * width + start) for n in orders for sign, start in ((1, 0), (-1, 2 * mp.mpf(upper)))
        ]
    variance = deviation**2
    images = (sign * mp.exp((drift * at - (y - at - drift) ** 2 / 2) / variance) for sign, at in sources)
    return sum(images) / mp.sqrt(2 * mp.pi * variance)


@mp.workdps(20)  # The result is a float, and integrating to 40 digits takes far longer.
def continuous_knock_out(payoff, lower, upper, drift, deviation, kinks=()):
    """Return the expectation of `payoff` of a Brownian motion's end point, with zero for a path that hits.

    `kinks` are the points at which the payoff is not smooth, where the integral is split.
    """
    left = drift - 14 * deviation if lower is None else lower
    right = drift + deviation**2 + 14 * deviation if upper is None else upper
    near = [
        edge + way * deviation * scale
        for edge in (left, right, drift)
        for way in (-1, 1)
        for scale in (0.02, 1, 4, 14)
    ]
    points = sorted({left, right, *(point for point in (*kinks, *near) if left < point < right)})
    return float(
        mp.quad(
            lambda y: payoff(y) * killed_density(y, lower, upper, drift, deviation),
            points,
            method="gauss-legendre",
        )
    )


def discrete_pass(drifts, deviations, lowers, uppers, kinks=(), reach=10):
    """Return a Gaussian walk's first-hit probability on each date, and its surviving nodes and masses.

    Each time step is a dense matrix between Gauss-Legendre panels, which extend `reach` standard deviations
    from the mean.
    """
    nodes, masses, hits = np.zeros(1), np.ones(1), []
    points, weights = np.polynomial.legendre.leggauss(10)
    spreads, means = np.sqrt(np.cumsum(np.square(deviations))), np.cumsum(drifts)
    for step, (drift, deviation, lower, upper) in enumerate(
        zip(drifts, deviations, lowers, uppers, strict=True)
    ):
        hits.append(
            masses @ (norm.cdf(lower, nodes + drift, deviation) + norm.sf(upper, nodes + drift, deviation))
        )
        left, right = (
            max(lower, means[step] - reach * spreads[step]),
            min(upper, means[step] + reach * spreads[step]),
        )
        edges = np.linspace(left, right, int((right - left) / min(deviations[step : step + 2])) + 2)
        edges = np.union1d(edges, [kink for kink in kinks if left < kink < right])
        targets = np.concatenate([(a + b + (b - a) * points) / 2 for a, b in pairwise(edges)])
        sizes = np.concatenate([(b - a) * weights / 2 for a, b in pairwise(edges)])
        kernel = np.exp(-(((targets[:, None] - nodes - drift) / deviation) ** 2) / 2) / (
            deviation * np.sqrt(2 * np.pi)
        )
        nodes, masses = targets, sizes * (kernel @ masses)
    return np.array(hits), nodes, masses


def black_scholes_pass(vol, growth, times, lower=0.0, upper=np.inf, kinks=(), reach=10):
    """Run `discrete_pass` on the log of a price that starts at 100, and return the nodes as prices."""
    steps = np.diff(times, prepend=0)
    with np.errstate(divide="ignore"):
        lowers, uppers = (np.log(np.broadcast_to(level, len(steps)) / 100) for level in (lower, upper))
    hits, nodes, masses = discrete_pass(
        (growth - vol**2 / 2) * steps,
        vol * np.sqrt(steps),
        lowers,
        uppers,
        np.log(np.array(kinks) / 100),
        reach,
    )
    return hits, 100 * np.exp(nodes), masses


def vanilla(option, spot, strike, vol, maturity, rate=0.0, dividend=0.0):
    """Return the Black-Scholes price of a call or a put."""
    sign, forward, deviation = (
        1 if option == "call" else -1,
        spot * np.exp((rate - dividend) * maturity),
        vol * maturity**0.5,
    )
    if deviation == 0:
        return np.exp(-rate * maturity) * max(sign * (forward - strike), 0)
    plus = np.log(forward / strike) / deviation + deviation / 2
    return (
        np.exp(-rate * maturity)
        * sign
        * (forward * norm.cdf(sign * plus) - strike * norm.cdf(sign * (plus - deviation)))
    )


def sparre_andersen(dates):
    """Return the probability that a symmetric walk stays above its start on all of its dates."""
    return float(mp.binomial(2 * dates, dates) / mp.mpf(4) ** dates)


def spitzer(side, vol, growth, maturity, dates):
    """Return the expected extreme over today and evenly spaced dates, as a multiple of the spot.

    It uses Spitzer's identity. `side` is 1 for the maximum and -1 for the minimum.
    """
    times = maturity * np.arange(1, dates + 1) / dates
    minus = (growth - vol**2 / 2) * np.sqrt(times) / vol
    clipped = norm.cdf(-side * minus) + np.exp(growth * times) * norm.cdf(
        side * (minus + vol * np.sqrt(times))
    )
    series = [1.0]
    for count in range(1, dates + 1):
        series.append(np.dot(clipped[:count], series[::-1]) / count)
    return series[-1]


def cev_call(spot, strike, vol, elasticity, maturity, rate):
    """Return Schroder's (1989) price of a CEV call, for a negative elasticity and a rate that is not zero."""
    scale = -rate / (vol**2 * elasticity * np.expm1(-2 * rate * elasticity * maturity))
    x, y = scale * np.exp(-2 * rate * elasticity * maturity), scale * (strike / spot) ** (-2 * elasticity)
    exercised = ncx2.cdf(2 * x, -1 / elasticity, 2 * y)
    return spot * ncx2.sf(2 * y, 2 - 1 / elasticity, 2 * x) - strike * np.exp(-rate * maturity) * exercised


def over_a_normal(function, kink=0.0):
    """Return the mean of a function of one standard normal variable."""
    return quad(lambda z: function(z) * norm.pdf(z), -10, 10, points=[kink], epsabs=1e-11, limit=200)[0]
