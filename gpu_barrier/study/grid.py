"""This module defines `Study`, which holds the study's inputs and runs it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.study import cells
from gpu_barrier.study.results import StudyResults

PATHS = 5_000_000
MOST_CELLS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study finds the knock-in probability given the final price, by formula, quadrature and simulation.

    Each combination of a vol, a final price and a number of dates is a cell. The defaults give the 3,200
    cells of Zou (2023).

    Parameters
    ----------
    vols, terminals, dates
        The axes of the grid: volatilities, final prices, and numbers of evenly spaced monitoring dates.
    spot, lower, maturity
        The price today, the knock-in barrier and the maturity in years, which all cells share.
    """

    vols: Sequence[float] = tuple(percent / 100 for percent in range(15, 46, 2))
    terminals: Sequence[float] = tuple(tenths / 10 for tenths in range(910, 960))
    dates: Sequence[int] = (5, 12, 21, 50)
    spot: float = 100.0
    lower: float = 90.0
    maturity: float = 1 / 12

    def __post_init__(self) -> None:
        counts = np.unique(checks.numbers("dates", self.dates))
        checks.store(
            self,
            vols=tuple(
                np.unique(checks.lognormal_vol(checks.numbers("vols", self.vols, at_least=1e-4))).tolist()
            ),
            terminals=tuple(np.unique(checks.numbers("terminals", self.terminals, above=0)).tolist()),
            dates=tuple(checks.count("dates", count, checks.MOST_DATES) for count in counts),
            spot=checks.number("spot", self.spot, above=0),
            lower=checks.number("lower", self.lower, above=0),
            maturity=checks.years("maturity", checks.number("maturity", self.maturity, above=0)),
        )
        if self.lower >= self.spot:
            raise InputError(f"lower ({self.lower:g}) must be below spot ({self.spot:g}).")
        if not 1 <= (count := len(self.vols) * len(self.terminals) * len(self.dates)) <= MOST_CELLS:
            raise InputError(
                f"vols, terminals and dates make {count:,} cells. The study takes 1 to {MOST_CELLS:,}."
            )

    def run(self, method: MonteCarlo | None = None, *, progress: Progress | None = None) -> StudyResults:
        """Evaluate every cell. The simulation uses 5 million paths by default, and all cells share them."""
        method = method or MonteCarlo()
        if method._has_tolerance:
            raise InputError("The study takes a count of paths, not a tolerance.")
        grid = cells.StudyGrid(
            np.array(self.vols),
            np.array(self.terminals),
            np.array(self.dates),
            self.spot,
            self.lower,
            self.maturity,
        )
        method = replace(method, paths=method.paths or PATHS)
        simulated, backend = cells.simulated(grid, method, progress)
        return StudyResults(
            grid,
            cells.formulas(grid) | {"exact": cells.exact(grid)} | simulated,
            method,
            backend,
            self == Study(),
        )
