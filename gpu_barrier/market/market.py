"""A market holds what is observed today, whichever model is then used to move it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.market import curves, dividends
from gpu_barrier.market.correlation import correlation_matrix, room_of_pairs
from gpu_barrier.market.curves import Term, Terms
from gpu_barrier.market.dividends import DividendSchedule
from gpu_barrier.market.inputs import Input, Kind, Room
from gpu_barrier.market.smiles import Smiles

LARGEST_CORRELATION_SCALE = 0.5
"""The cap on a correlation's `Room.scale`, however far it is from making the matrix singular."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """A market has the spots, curves, dividends, correlations and option quotes of some assets.

    Its fields have the names and the forms of the models' constructor arguments, which `BlackScholes`
    describes. They are taken to be valid: `validation.checked` makes a market from what a user gave.
    """

    spot: float | Sequence[float]
    rate: Term = 0.0
    dividend: Terms | None = None
    """The dividend yields, or None for normal prices, which have none."""
    drift: Terms | None = None
    correlation: Any = None
    asset_names: Sequence[str] | None = None
    cash_dividends: Any = None
    funding_spread: float = 0.0
    smiles: tuple[Smiles, ...] = ()
    """The usable option quotes of each asset, if there is a surface."""

    @cached_property
    def spots(self) -> Array:
        return np.atleast_1d(self.spot)

    @property
    def assets(self) -> int:
        return len(self.spots)

    @property
    def labels(self) -> list[str]:
        """Return what to call each asset in a message or a table."""
        return list(self.asset_names or (f"asset {number}" for number in range(1, self.assets + 1)))

    @cached_property
    def correlations(self) -> Array:
        return correlation_matrix(self.correlation, self.assets)

    @cached_property
    def dividend_schedules(self) -> list[DividendSchedule]:
        """Return each asset's cash dividends."""
        return list(map(DividendSchedule.of, checks.per_asset("", self.cash_dividends or ((),), self.assets)))

    @property
    def ex_dates(self) -> Array:
        """Return the times at which any asset pays a cash dividend, in order."""
        return np.unique([time for schedule in self.dividend_schedules for time in schedule.times])

    def discount(self, times: Array, lag: float) -> Array:
        """Return the discount factors of payments that fall due at the times and are made `lag` later."""
        paid = times + lag
        return np.exp(-curves.accrued(self.rate, paid) - self.funding_spread * paid)

    def growth(self, times: Array) -> Array:
        """Return the growth of each log forward from today to each time, leaving cash dividends aside."""
        return np.stack([self.growth_of(asset, times) for asset in range(self.assets)], axis=-1)

    def growth_of(self, asset: int, times: Array) -> Array:
        """Return one asset's column of `growth`, at a cost that does not depend on the other assets."""

        def accrued(terms: Terms) -> Array:
            return curves.accrued(checks.per_asset("", terms, self.assets)[asset], times)

        if self.drift is not None:
            return accrued(self.drift)
        return accrued(self.rate) - accrued(self.dividend or 0.0)

    def forwards(self, times: Array) -> Array:
        """Return the forwards of lognormal prices, with a row for each time and a column for each asset."""
        return np.stack([self.forwards_of(asset, times) for asset in range(self.assets)], axis=-1)

    def forwards_of(self, asset: int, times: Array) -> Array:
        """Return one asset's forward at each time.

        Every cash dividend is taken to be paid in full, although a price could be too low to pay it.
        """
        ex_dates, amounts = self.dividend_schedules[asset]
        paid = np.less_equal.outer(ex_dates, times).T @ (amounts * np.exp(-self.growth_of(asset, ex_dates)))
        return (self.spots[asset] - paid) * np.exp(self.growth_of(asset, times))

    def curve_times(self, times_of: Callable[[Term], Sequence[float]], lag: float) -> list[float]:
        """Return the times that `times_of` finds in each curve, such as its pillars or its breakpoints.

        A payment is made `lag` after it falls due. So each time in the rate's curve is also listed `lag`
        earlier, when the payments that are made at that time fall due.
        """
        terms = [term for given in (self.rate, self.dividend, self.drift) for term in curves.listed(given)]
        lagged = [time - lag for time in times_of(self.rate) if time > lag]
        return [*lagged, *(time for term in terms for time in times_of(term))]

    def inputs(self) -> Iterator[tuple[Input, Room]]:
        """Yield each input with its room. Quotes are left out, as their risks come through a model's fit."""
        yield from ((Input.spot(asset), Room()) for asset in range(self.assets))
        yield Input.rate(), Room()
        yield Input.time(), Room()
        yield from ((Input.rate_pillar(pillar), Room()) for pillar in range(len(curves.pillars(self.rate))))
        if self.dividend is not None:
            yield from ((Input.dividend(asset), Room()) for asset in range(self.assets))
        # In a singular matrix a pair may have no room to move either way, so no correlation is listed.
        if self.assets > 1 and (room := room_of_pairs(self.correlations)) is not None:
            for pair in combinations(range(self.assets), 2):
                down, up = (float(each[pair]) for each in room)
                yield Input.correlation(*pair), Room(down, up, min(down, up, LARGEST_CORRELATION_SCALE))

    def moved(self, input: Input, by: float) -> Self:
        """Return the market with an amount added to one input. A vol here means the quotes of a surface."""
        match input.kind:
            case Kind.SPOT:
                return replace(self, spot=curves.shifted_by_asset(self.spot, self.assets, input.assets, by))
            case Kind.RATE | Kind.RATE_PILLAR:
                return replace(self, rate=curves.shifted(self.rate, by, *input.place))
            case Kind.DIVIDEND if self.dividend is not None:
                yields = curves.shifted_by_asset(self.dividend, self.assets, input.assets, by)
                return replace(self, dividend=yields)
            case Kind.CORRELATION:
                matrix = self.correlations.copy()
                matrix[input.assets] = matrix[input.assets[::-1]] = matrix[input.assets] + by
                return replace(self, correlation=tuple(map(tuple, matrix.tolist())))
            case Kind.TIME:
                return self._later(by)
            case Kind.VOL | Kind.VOL_PILLAR | Kind.QUOTE | Kind.PROBE if self.smiles:
                smiles = list(self.smiles)
                smiles[input.asset] = smiles[input.asset].moved(input, by)
                return replace(self, smiles=tuple(smiles))
        raise ValueError(f"Neither this market nor its model has the input {input}.")

    def _later(self, elapsed: float) -> Self:
        """Return the market as seen a little later, with the same spots and the same forward rates."""
        changes = {
            key: curves.later_by_asset(terms, elapsed)
            for key in ("rate", "dividend", "drift")
            if (terms := getattr(self, key)) is not None
        }
        return replace(self, **changes, cash_dividends=dividends.later(self.cash_dividends, elapsed))
