"""These tests check each monitor and each sampler against plain numpy, path by path, on every backend.

A monitor is the part of a path program that keeps a running statistic, such as the lowest price so far.
"""

import numpy as np
import pytest
from scipy import stats

from cpu_fallback.jobs import SPARE_BLOCKS, Steps
from gpu_barrier.engines.simulation.preparing.sobol import sobol_points
from gpu_barrier.engines.simulation.preparing.strata import Factor
from gpu_barrier.formulas.bridge import bridge_hit
from gpu_barrier.programs.bridges import Bridged, Joint
from gpu_barrier.programs.prices import Prices
from gpu_barrier.programs.statistics import Extremum, HitDiscount, HitPrice, ShareInside
from tests.backends.walks import (
    ACROSS_2_32,
    ODD,
    ROUNDING,
    assert_same_paths,
    inside,
    make_steps,
    normals,
    positions,
    recorded,
)


def extremum(side, drift, between_steps):
    assets = drift.shape[1]
    prices = Prices(side, np.zeros(assets), np.ones(assets), np.ones(assets), lognormal=False)
    return Extremum(side=side, drift=drift, between_steps=between_steps, prices=prices)


@pytest.mark.parametrize(("assets", "precision"), [(1, "float32"), (2, "float64"), (12, "float32")])
def test_observations_on_dates(backend, assets, precision):
    steps, fixings, within = (
        make_steps(10, assets, precision, upper=True),
        np.array([0, 3, 4, 9]),
        ROUNDING[precision],
    )
    at_hit, when_inside, to_low = (
        np.linspace(1, 2, 10),
        np.linspace(3, 4, 10),
        make_steps(10, assets, precision).deviation,
    )
    ones = np.ones((10, assets))
    monitors = [
        extremum("low", to_low, between_steps=False),
        extremum("high", 2 * to_low, between_steps=False),
        HitDiscount(at_hit),
        HitPrice(Prices("delivered", ones, at_hit[:, None] * ones, ones[0], lognormal=False)),
        ShareInside(when_inside),
    ]
    seen = recorded(backend, steps, fixings, ACROSS_2_32, monitors)
    walked, flags = positions(steps, ACROSS_2_32), inside(steps, ACROSS_2_32)
    alive = np.logical_and.accumulate(flags)
    first_hits = -np.diff(alive.astype(int), axis=0, prepend=1)

    assert np.abs(seen["position"] - walked[fixings]).max() < within
    assert np.abs(seen["low"] - (walked + to_low[:, :, None]).min(axis=0)).max() < within
    assert np.abs(seen["high"] - (walked + 2 * to_low[:, :, None]).max(axis=0)).max() < within
    assert_same_paths(seen["survival"], alive[fixings])
    assert_same_paths(seen["hit_discount"], at_hit @ first_hits, 1e-12)
    delivered = (first_hits[:, None] * (1 + at_hit[:, None, None] * walked)).sum(axis=0)
    assert_same_paths(seen["hit_price"], delivered, 2 * within)
    assert_same_paths(seen["share_inside"], when_inside @ flags, 1e-12)


@pytest.mark.parametrize(
    ("assets", "precision", "lower", "upper", "joint"),
    [
        (1, "float32", True, False, Joint.PRODUCT),
        (1, "float32", False, True, Joint.PRODUCT),
        (1, "float64", True, True, Joint.PRODUCT),
        *((2, "float32", True, True, joint) for joint in Joint),
    ],
)
def test_bridge_weights(backend, assets, precision, lower, upper, joint):
    """The corridor is narrow for one step, where the reference takes Jäckel's sine series (31)."""
    room = np.repeat([[2.0], [1.5], [0.6], [2.5], [3.0], [3.0]], assets, axis=1).astype(precision)
    plain = make_steps(6, assets, precision)
    steps = Steps(plain.deviation, -room if lower else None, 1.1 * room if upper else None, plain.factor)
    bridge = Bridged(
        lower=(-1.2 * room, steps.lower) if lower else None,
        upper=(0.9 * room, steps.upper) if upper else None,
        images=8,
        joint=joint,
    )
    seen = recorded(backend, steps, range(6), ODD, [HitDiscount(np.arange(6.0))], barrier=bridge)

    ends = positions(steps, ODD)
    starts = np.concatenate([0 * ends[:1], ends[:-1]])
    below = (starts + 1.2 * room[:, :, None], ends + room[:, :, None]) if lower else (np.inf, np.inf)
    above = (0.9 * room[:, :, None] - starts, 1.1 * room[:, :, None] - ends) if upper else (np.inf, np.inf)
    hit = bridge_hit(*below, *above, steps.deviation[:, :, None] ** 2)
    joined = {
        Joint.PRODUCT: (1 - hit).prod(axis=1),
        Joint.LEAST: (1 - hit.sum(axis=1)).clip(0),
        Joint.MOST: 1 - hit.max(axis=1),
    }
    right = np.cumprod(joined[joint], axis=0)
    assert right[1].max() > 0.5
    assert np.abs(seen["survival"] - right).max() < ROUNDING[precision]
    assert (
        np.abs(seen["hit_discount"] - np.arange(6) @ -np.diff(right, axis=0, prepend=1)).max()
        < 6 * ROUNDING[precision]
    )


@pytest.mark.parametrize("assets", [1, 3])
def test_extremes_between_steps(backend, assets):
    steps = make_steps(7, assets, lower=False)
    mean = np.cumsum(0.3 * steps.deviation, axis=0)
    seen = recorded(
        backend, steps, [6], ODD, [extremum(side, mean, between_steps=True) for side in ("low", "high")]
    )

    ends = positions(steps, ODD) + mean[:, :, None]
    starts = np.concatenate([0 * ends[:1], ends[:-1]])
    squares = (normals(steps, ODD, 2, SPARE_BLOCKS) ** 2).reshape(7, 2, assets, -1).sum(axis=1)
    spread = np.sqrt((ends - starts) ** 2 + steps.deviation[:, :, None] ** 2 * squares)
    assert np.abs(seen["high"] - (starts + ends + spread).max(axis=0) / 2).max() < ROUNDING["float32"]
    assert np.abs(seen["low"] - (starts + ends - spread).min(axis=0) / 2).max() < ROUNDING["float32"]


def test_extremes_between_steps_obey_the_reflection_principle(backend):
    """Given a Brownian motion's end b, its maximum exceeds m with probability exp(-2 m (m - b) / variance).

    That probability, taken at each path's own maximum, must be uniform. The minimum is its mirror image.
    """
    steps = make_steps(3, lower=False)
    monitors = [extremum(side, 0 * steps.deviation, between_steps=True) for side in ("low", "high")]
    seen = recorded(backend, steps, [2], range(2**15), monitors)
    end, variance = seen["position"].ravel(), (steps.deviation**2).sum()
    for extreme in (seen["low"].ravel(), seen["high"].ravel()):
        assert stats.kstest(np.exp(-2 * extreme * (extreme - end) / variance), "uniform").pvalue > 1e-5


@pytest.mark.parametrize("by_step", [False, True])
def test_the_factor_and_antithetic_pairs(backend, by_step):
    steps, (weights, slack) = (
        make_steps(6, 2, upper=True),
        (make_steps(count, 2).deviation[:6] for count in (8, 9)),
    )
    factor = Factor(weights=weights, slack=slack, sides=(True, True), by_step=by_step)
    seen = recorded(
        backend, steps, [2, 5], range(200, 600), [factor], ("position", "least", "most"), antithetic=True
    )
    walked = np.repeat(positions(steps, range(100, 300)), 2, axis=-1) * np.tile([1, -1], 200)
    least = ((steps.lower[:, :, None] - walked) * slack[:, :, None]).max(axis=1)
    most = ((steps.upper[:, :, None] - walked) * slack[:, :, None]).min(axis=1)
    right = {
        "position": walked[[2, 5]],
        "factor": np.einsum("sa,sap->p", weights, np.diff(walked, axis=0, prepend=0)),
        "least": (least if by_step else np.maximum.accumulate(least))[[2, 5]],
        "most": (most if by_step else np.minimum.accumulate(most))[[2, 5]],
    }
    for name, values in right.items():
        assert np.abs(seen[name] - values).max() < ROUNDING["float32"]


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_sobol_points_are_scipys_in_the_order_of_a_bridge(backend, precision):
    steps = Steps(make_steps(6, 1, precision).deviation)
    sobol = sobol_points(steps.deviation.astype(float), 1, 9, 2, 1024, precision)
    seen = recorded(backend, steps, range(6), range(1024 + 300, 2048), sobol=sobol)["position"][:, 0]

    # scipy's points come in the order of a Gray code.
    engine = stats.qmc.Sobol(6, bits=32, rng=np.random.default_rng(9).spawn(2)[1])
    gray = np.arange(1024) ^ np.arange(1024) >> 1
    draws = stats.norm.ppf(engine.random_base2(10)[np.argsort(gray)][300:].T + 2.0**-33)
    variance = np.cumsum(steps.deviation[:, 0].astype(float) ** 2)
    end = np.sqrt(variance[5]) * draws[0]
    middle = (
        end * variance[2] / variance[5] + np.sqrt(variance[2] * (1 - variance[2] / variance[5])) * draws[1]
    )
    assert np.abs(seen[[5, 2]] - [end, middle]).max() < (2e-5 if precision == "float32" else 1e-10)
    assert np.cov(seen) == pytest.approx(np.minimum.outer(variance, variance), abs=0.15)
