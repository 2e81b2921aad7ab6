"""A model says how the prices of a market move. This module says what the engines may ask of any model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.market import curves, validation
from gpu_barrier.market.curves import Term, Terms
from gpu_barrier.market.dividends import CashDividends
from gpu_barrier.market.inputs import Input, Kind, Room
from gpu_barrier.market.market import Market
from gpu_barrier.models.dividend_step import DividendStep
from gpu_barrier.models.price_map import PriceMap
from gpu_barrier.models.step import Step, TableFormat
from gpu_barrier.models.walk import Walk
from gpu_barrier.programs.parts import FixingDates
from gpu_barrier.programs.prices import in_units

if TYPE_CHECKING:
    from gpu_barrier.models.pde.equation import Pde

MARKET_FIELDS = frozenset(field.name for field in fields(Market))
"""The names of the constructor arguments that describe the market, as opposed to the dynamics."""

VanillaFormula: TypeAlias = Callable[[float, float, float], tuple[float, float]]
"""A function of expiry, forward and strike that returns an undiscounted time value and its error."""


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A model is a market together with the dynamics of its prices.

    The constructor takes the market's fields beside the model's own parameters, and `market` gathers them. In
    place of each price, a model steps a coordinate called the position, which starts at zero and which
    `price_map` turns into a price. Arrays over times have a row for each time and a column for each asset.
    The methods serve the engines, and are not part of the public interface.
    """

    spot: float | Sequence[float]
    rate: Term = 0.0
    drift: Terms | None = None
    correlation: float | Sequence[Sequence[float]] | None = None
    asset_names: Sequence[str] | None = None
    cash_dividends: CashDividends = None
    funding_spread: float = 0.0

    name: ClassVar[str]
    """The model's name in a case and in messages."""
    lognormal: ClassVar[bool]
    """Whether the position is the logarithm of a price."""
    draws: ClassVar[int] = 1
    """How many normal draws each asset takes in each time step."""
    is_positive: ClassVar[bool] = False
    """Whether the price is never below zero."""
    is_gaussian: ClassVar[bool] = False
    """Whether the position is a Brownian motion between dividends, so that a step of any length is exact."""

    def __post_init__(self) -> None:
        self._adopt(validation.checked(self.market, self.is_positive, self.lognormal))

    # The market.

    @cached_property
    def market(self) -> Market:
        return Market(**{name: value for name, value in self._fields().items() if name in MARKET_FIELDS})

    @property
    def spots(self) -> Array:
        return self.market.spots

    @property
    def assets(self) -> int:
        return self.market.assets

    @property
    def correlations(self) -> Array:
        return self.market.correlations

    def discount(self, times: Array, lag: float) -> Array:
        """Return the discount factors of payments that fall due at the times and are made `lag` later."""
        return self.market.discount(times, lag)

    def breakpoints(self, lag: float) -> Array:
        """Return the ex-dividend dates, and the times at which a forward vol, rate or yield changes."""
        return np.union1d(self._curve_times(curves.breakpoints, lag), self.market.ex_dates)

    def with_breakpoints(self, schedule: Schedule) -> Schedule:
        """Return the schedule with its periods split at the breakpoints, so that none spans one."""
        return schedule.including(self.breakpoints(schedule.lag))

    def pillars(self, lag: float) -> Array:
        """Return the expiries of all the curves, even those at which the forward does not change."""
        return np.unique(self._curve_times(curves.pillars, lag))

    def _curve_times(self, times_of: Callable[[Term], Sequence[float]], lag: float) -> list[float]:
        return self.market.curve_times(times_of, lag)

    # The law of the prices.

    @property
    def is_brownian(self) -> bool:
        """Return whether the position is a Brownian motion throughout, as most formulas need."""
        return self.is_gaussian and self.cash_dividends is None

    @property
    def title(self) -> str:
        """Return what keeps the position from being a Brownian motion, in the words of a refusal."""
        return "cash_dividends" if self.is_gaussian else f"model {self.name}"

    @property
    def has_moving_map(self) -> bool:
        """Return whether a fixed price level is a curve in the position, and not a straight line in time."""
        return False

    @abstractmethod
    def growth(self, times: Array) -> Array:
        """Return the total drift of the log price, or of a normal price, to each time.

        Cash dividends are left out.
        """

    @abstractmethod
    def forwards(self, times: Array) -> Array:
        """Return the mean prices, assuming that every cash dividend can be paid in full."""

    @abstractmethod
    def variance(self, times: Array) -> Array:
        """Return the variance of the position at each time, or a typical one if it is not Gaussian."""

    @abstractmethod
    def price_map(self, times: Array) -> PriceMap:
        """Return the map between position and price at each of the times."""

    def walk(self, schedule: Schedule) -> Walk:
        """Return the schedule's periods as the steps of a walk, and its levels as bounds on the position."""
        return Walk.between(
            self.price_map(schedule.starts), self.price_map(schedule.times), schedule, self.correlations
        )

    def check_maturity(self, maturity: float) -> None:  # noqa: B027
        """Warn of, or refuse, a contract that runs further than the model can be trusted."""

    # What each engine runs.

    @abstractmethod
    def step(self, walk: Walk, form: TableFormat) -> Step:
        """Return what moves a simulated path over each of the walk's time steps, without cash dividends."""

    def dynamics(self, walk: Walk, form: TableFormat) -> Step:
        """Return the model's step, followed by the drop in the price at any cash dividend."""
        step = self.step(walk, form)
        if self.cash_dividends is None:
            return step
        schedules = self.market.dividend_schedules
        return DividendStep(step, schedules, walk.times, self.price_map(walk.times), form.precision)

    def fixing_dates(self, times: Array, lag: float, unit: Array, precision: str) -> FixingDates:
        """Return the prices and the discount factors that a contract's rule reads at the times."""
        price_map = self.price_map(times)
        return FixingDates(
            times=times,
            discount_at=lambda due: self.discount(due, lag),
            prices=price_map.prices("price", unit, precision),
            positions=lambda levels: in_units(price_map.position(levels), unit, precision),
        )

    def pde(self) -> "Pde":
        """Return the pricing equation of one asset, for the backward PDE."""
        raise UnsupportedError(f"has no equation for {self.title}")

    def vanilla_formula(self) -> VanillaFormula | None:
        """Return an exact formula for calls and puts, if the model has one although it is not Brownian."""
        return None

    # The inputs, for risks.

    def inputs(self, maturity: float) -> Iterator[tuple[Input, Room]]:
        """Yield each input that can affect a trade of this maturity, with the room that it has to move.

        A model with parameters of its own adds them. The quotes of a surface are not listed, because their
        risks follow from those to the fitted inputs, through `quote_derivatives`.
        """
        yield from self.market.inputs()
        yield from (
            (Input.vol(asset), Room(down=least)) for asset, least in enumerate(self.least_vols.tolist())
        )

    def moved(self, input: Input, by: float) -> Self:
        """Return the model with an amount added to one input. A parameter is the field of the same name."""
        if input.kind is not Kind.PARAMETER:
            return self.on(self.market.moved(input, by))
        value = getattr(self, input.name)
        if isinstance(value, tuple) or len(input.assets) == 1:
            value = curves.shifted_by_asset(value, self.assets, input.assets or range(self.assets), by)
        else:  # The assets that it moves share one number.
            value = curves.shifted(value, by)
        return self.altered(**{input.name: value})

    @property
    @abstractmethod
    def least_vols(self) -> Array:
        """Return how far each asset's vol could be shifted down before some part of it reaches zero."""

    def obstacle_to_adjoint(self, maturity: float) -> str | None:
        """Return why the adjoint cannot give this model's risks, or None if it can.

        The adjoint needs paths that change smoothly with the inputs. A message quotes the reason after
        "because".
        """
        return None

    @property
    def vol_expiries(self) -> list[Array]:
        """Return the expiries of each asset's vol curve or surface. The list is empty if no asset has one."""
        return []

    @property
    def is_fitted(self) -> bool:
        """Return whether the model is fitted to the market's quotes."""
        return False

    @property
    def stickiness(self) -> str | None:
        """Return what a fitted model keeps fixed when a spot moves, or None if it is not fitted."""
        return None

    def quote_derivatives(self, asset: int) -> dict[Input, Array]:
        """Return the derivatives of each fitted input of an asset with respect to that asset's quotes."""
        return {}

    def knots(self, maturity: float) -> list[Input]:
        """Return the knots of the model's fitted splines that matter up to a maturity."""
        return []

    # Copies.

    def on(self, market: Market) -> Self:
        """Return the same dynamics on another market."""
        model = self.altered()
        model._adopt(market)
        return model

    def of_assets(self, assets: Array) -> Self:
        """Return the model of only those assets whose indices are given."""
        lists = {name: value for name, value in self._fields().items() if isinstance(value, tuple) and value}
        chosen = {name: tuple(values[asset] for asset in assets) for name, values in lists.items()}
        correlation = tuple(map(tuple, self.correlations[np.ix_(assets, assets)]))
        return self.altered(**chosen | {"correlation": correlation})

    def altered(self, **changes: Any) -> Self:
        """Return a copy with changes that are known to be valid, so that nothing is checked or warned of."""
        altered = object.__new__(type(self))
        checks.store(altered, **self._fields() | changes)
        if MARKET_FIELDS.isdisjoint(changes):
            checks.store(altered, market=self.market)
        return altered

    def _adopt(self, market: Market) -> None:
        """Make the market this model's own, in its fields too. Only a model still being made may do this."""
        shared = MARKET_FIELDS & self._fields().keys()
        checks.store(self, market=market, **{name: getattr(market, name) for name in shared})

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _check_terms(self, key: str, check: Callable[[str, Term], None] | None = None) -> None:
        """Check a parameter that has one number or curve for all the assets, or one for each."""
        checks.store(self, **{key: validation.checked_terms(key, getattr(self, key), self.assets, check)})
