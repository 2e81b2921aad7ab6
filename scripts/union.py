"""An independent estimator of a rare hit on dates, for the benchmark and the tests.

It is that of Owen, Maximov and Chertkov (2019). Each asset's being under its level on each date is an event
of known chance. A path is drawn given one of them, picked by its chance, and weighs their sum over the count
that it meets.
"""

import numpy as np
from scipy.special import ndtr, ndtri

import gpu_barrier as gb


def rare_hit(model: gb.BlackScholes, lower: float, dates: int, paths: int = 100_000) -> tuple[float, float]:
    """Within a year, at flat vols and with no drift. It gives the standard error too."""
    random, times = np.random.default_rng(0), np.arange(1, dates + 1) / dates
    vols = np.broadcast_to(np.array(model.vol), model.assets)
    covariance = np.kron(np.minimum.outer(times, times), model.correlations * np.outer(vols, vols))
    levels = (np.log(lower / model.spots) + np.outer(times, vols**2) / 2).ravel()
    spreads = np.sqrt(np.diag(covariance))
    chances = ndtr(levels / spreads)

    given = random.choice(len(chances), paths, p=chances / chances.sum())
    free = random.standard_normal((paths, len(chances))) @ np.linalg.cholesky(covariance).T
    wanted = spreads[given] * ndtri(chances[given] * (1 - random.random(paths)))
    moves = (wanted - free[np.arange(paths), given]) / spreads[given] ** 2
    weights = chances.sum() / np.maximum((free + moves[:, None] * covariance[given] <= levels).sum(axis=1), 1)
    return weights.mean(), weights.std() / np.sqrt(paths)
