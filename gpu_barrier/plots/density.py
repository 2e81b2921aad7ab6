"""This module plots a `Hit` on two assets, as the density of the final prices on the paths that survive."""

from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from cpu_fallback.arrays import Array
from gpu_barrier.answers.density import survival_density
from gpu_barrier.backends.choose import choose
from gpu_barrier.cases.build import Case
from gpu_barrier.contracts.parts.base import Contract, resolve
from gpu_barrier.contracts.payoff import Bespoke
from gpu_barrier.contracts.questions import Hit
from gpu_barrier.core.errors import InputError, UnsupportedError
from gpu_barrier.core.methods import Copula
from gpu_barrier.engines.simulation.moments import batches_of
from gpu_barrier.engines.simulation.preparing.claims import PreparedClaim
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.models.base import Model
from gpu_barrier.plots.canvas import COLOURS, as_typed, new_figure, style_axes

POINTS = 121
PATHS, STEPS = 2_000_000, 32


def figure_of(case: Case) -> Figure:
    assert isinstance(case.contract, Hit)
    points = _points_between_barriers(case.contract, case.model)
    method, density = _density(case, case.contract, points)
    figure = new_figure(6.4, 5.2)
    axes = figure.add_subplot()
    filled = axes.contourf(*points.T, density.T, 14, cmap="Blues")
    across, up = map(as_typed, case.model.asset_names or ("Asset 1", "Asset 2"))
    paths = "on which not both hit" if case.contract.hit_needs == "all" else "that never hit"
    style_axes(axes, f"Final prices of the paths {paths} ({method})", across, up).grid(visible=False)
    axes.plot(*case.model.spots, "+", color=COLOURS[3], markersize=10, markeredgewidth=2, label="spot")
    axes.legend(frameon=False)
    figure.colorbar(filled, label="Density, per unit of each price")
    return figure


def _density(case: Case, hit: Hit, points: Array) -> tuple[str, Array]:
    """Return the name of the method used, and the survival density at the points.

    The method is the case's own copula, or else finite differences. Where that method does not apply, as with
    discrete monitoring dates, the density is a smoothed histogram of simulated paths.
    """
    method = case.method if isinstance(case.method, Copula) else case.settings.grid
    with suppress(UnsupportedError):
        return method.name, survival_density(hit, case.model, points, method)

    model, scheme, backend = case.model, Scheme(steps=STEPS), choose("cpu")
    survivors = resolve(hit, model).map(
        lambda claim: Bespoke(claim.schedule, lambda paths: paths.survived, claim.fixings)
    )
    prepared = PreparedClaim(on_steps(survivors, model, scheme).claim, model, scheme, backend)
    spacing = points[1, 1] - points[0, 0]
    edges = np.transpose([points[0, 0] - spacing / 2, points[-1, -1] + spacing / 2])

    def count(batch: range) -> Array:
        paths = prepared.observations(batch)
        return np.histogram2d(paths.final[0], paths.final[1], POINTS, edges, weights=paths.survived)[0]

    counts = sum(backend.map(count, batches_of(range(PATHS), prepared.batch_size)))
    return "mc", gaussian_filter(counts / PATHS / spacing.prod(), 2)


def _points_between_barriers(contract: Contract, model: Model) -> Array:
    """Return a grid of prices with shape (points, points, 2).

    It reaches to the barriers, or to where almost no path ends if that is nearer.
    """
    schedule = resolve(contract, model).claim.schedule
    end = model.price_map(schedule.times[-1:])
    low, high = (end.price(way * 3.2 * np.sqrt(end.variance))[0] for way in (-1, 1))
    if not schedule.needs_all:
        low, high = np.maximum(low, schedule.lower[-1]), np.minimum(high, schedule.upper[-1])
    if (low >= high).any():
        raise InputError("plot has nothing to draw, because almost no path survives. Leave out plot.")
    return np.stack(np.meshgrid(*np.linspace(low, high, POINTS, axis=1), indexing="ij"), axis=-1)
