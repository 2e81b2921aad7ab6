"""What every model has: its terms, a monotone map between price and position, and a step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, UnsupportedError, warn
from gpu_barrier.market import curves, dividends
from gpu_barrier.market.correlation import correlation_matrix, of_frame, picked, plain_name
from gpu_barrier.market.curves import Curve
from gpu_barrier.market.dividends import CashDividends, Drops
from gpu_barrier.models.dividend_step import WithDrops
from gpu_barrier.models.price_map import PriceMap
from gpu_barrier.models.step import Step
from gpu_barrier.models.walk import Walk
from gpu_barrier.programs.parts import FixingDates
from gpu_barrier.programs.prices import in_units

Term: TypeAlias = float | Curve
Terms: TypeAlias = Term | Sequence[Term]


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """What all models share. The methods serve the engines, and are not part of the public interface."""

    spot: float | Sequence[float]
    rate: Term = 0.0
    drift: Terms | None = None
    correlation: float | Sequence[Sequence[float]] | None = None
    asset_names: Sequence[str] | None = None
    cash_dividends: CashDividends = None
    funding_spread: float = 0.0

    lag: float = field(default=0.0, init=False, repr=False, compare=False)
    """How long after each time `discount` takes its payment to be made."""
    steady_unit: Array | None = field(default=None, init=False, repr=False, compare=False)
    """See `steadied`."""

    name: ClassVar[str]
    lognormal: ClassVar[bool]
    """Whether the position is a logarithm."""
    draws: ClassVar[int] = 1
    """Normals for each asset and step."""
    is_positive: ClassVar[bool] = False
    """Whether the price is never below zero."""
    is_gaussian: ClassVar[bool] = False
    """Whether the position is a Brownian motion between dividends, which a step of any length takes
    exactly."""

    def __post_init__(self) -> None:
        spots = checks.numbers("spot", self.spot, above=0 if self.is_positive else None)
        if spots.ndim > 1 or not 1 <= spots.size <= checks.MOST_ASSETS:
            raise InputError(f"spot must have from 1 to {checks.MOST_ASSETS} values, not {spots.size}.")
        checks.store(self, spot=tuple(spots.tolist()) if spots.ndim else float(spots))
        if checks.is_list(self.rate):
            raise InputError(f"rate must be one number or one curve, not {self.rate!r}.")
        self._check_terms("rate", check_rate)
        checks.store(
            self,
            funding_spread=checks.number("funding_spread", self.funding_spread),
            cash_dividends=dividends.checked(self.cash_dividends, self.spots),
        )
        check_rate("funding_spread", self.funding_spread)
        if self.drift is not None:
            self._check_terms("drift", check_rate if self.lognormal else lambda *_: None)
        self._name_assets()
        matrix = self.correlations
        if checks.is_list(self.correlation):
            checks.store(self, correlation=tuple(map(tuple, matrix.tolist())))

    def _name_assets(self) -> None:
        given: Any = self.asset_names
        names = None if given is None else tuple(map(str, given if checks.is_list(given) else [given]))
        if names and len(set(map(plain_name, names)) - {""}) < len(names):
            raise InputError(f"asset_names is {', '.join(names)}. Give each asset a name of its own.")
        if names is not None and len(names) != self.assets:
            raise InputError(
                f"asset_names has {len(names)} names and spot {self.assets}. Give one for each asset."
            )
        if hasattr(self.correlation, "columns"):
            matrix, own = of_frame(self.correlation)
            checks.store(self, correlation=picked(matrix, own, own, names) if own and names else matrix)
            if own and not names and len(set(map(plain_name, own))) == len(own):
                names = tuple(own)
        checks.store(self, asset_names=names)

    @cached_property
    def spots(self) -> Array:
        return np.atleast_1d(self.spot)

    @property
    def assets(self) -> int:
        return len(self.spots)

    @property
    def labels(self) -> list[str]:
        return list(self.asset_names or (f"asset {number}" for number in range(1, self.assets + 1)))

    @property
    def vol_expiries(self) -> list[Array]:
        """For each asset, those of its curve or its surface. Among such, a flat vol has one at infinity. If
        no asset has either, there are none."""
        vols = checks.per_asset("vol", getattr(self, "vol", None), self.assets)
        has_curves = any(isinstance(vol, Curve) for vol in vols)
        return [np.array(vol.times if isinstance(vol, Curve) else [np.inf]) for vol in vols if has_curves]

    @cached_property
    def correlations(self) -> Array:
        return correlation_matrix(self.correlation, self.assets)

    @property
    def is_brownian(self) -> bool:
        """Whether the position is a Brownian motion throughout, as most engines need."""
        return self.is_gaussian and self.cash_dividends is None

    @property
    def title(self) -> str:
        """What keeps it from being Brownian, for messages."""
        return "cash_dividends" if self.is_gaussian else f"model {self.name}"

    @cached_property
    def drops(self) -> list[Drops]:
        """Each asset's cash dividends."""
        return [Drops.of(each) for each in checks.per_asset("", self.cash_dividends or ((),), self.assets)]

    @property
    def ex_dates(self) -> Array:
        return np.unique([time for drops in self.drops for time in drops.times])

    @property
    def bends(self) -> Array:
        """The times at which a forward vol, rate or dividend changes, or the price drops."""
        return np.union1d(self._times_of(curves.bends), self.ex_dates)

    @property
    def pillars(self) -> Array:
        """The times of all the curves."""
        return np.unique(self._times_of(lambda term: term.times if isinstance(term, Curve) else ()))

    def _times_of(self, times: Callable[[Any], Sequence[float]]) -> list[float]:
        terms = (getattr(self, key, None) for key in ("vol", "rate", "dividend", "drift"))
        flat = [term for given in terms for term in (given if isinstance(given, tuple) else [given]) if term]
        lagged = [time - self.lag for time in times(self.rate) if time > self.lag]
        return [*lagged, *(time for term in flat for time in times(term))]

    @property
    def has_moving_map(self) -> bool:
        """Whether a fixed price level curves in the Gaussian coordinate."""
        return False

    def of_assets(self, assets: Array) -> Self:
        """The same model, for some of its assets."""
        lists = {name: value for name, value in self._terms().items() if isinstance(value, tuple)}
        chosen = {name: tuple(values[asset] for asset in assets) for name, values in lists.items()}
        return self.altered(
            **chosen | {"correlation": tuple(map(tuple, self.correlations[np.ix_(assets, assets)]))}
        )

    def bumped(self, key: str, by: float, asset: int = 0, place: tuple[int, ...] = ()) -> Self:
        """With one of an asset's terms moved, or the rate. `place` names a pillar of a curve, or a pair of
        assets."""
        if key == "correlation":
            matrix = self.correlations.copy()
            matrix[place] = matrix[place[::-1]] = matrix[place] + by
            return self.altered(correlation=tuple(map(tuple, matrix.tolist())))
        if key == "rate":
            return self.altered(rate=curves.shifted(self.rate, by, *place))
        terms = list(checks.per_asset(key, getattr(self, key), self.assets))
        terms[asset] = curves.shifted(terms[asset], by, *place)
        return self.altered(**{key: tuple(terms)})

    def steadied(self, unit: Array) -> Self:
        """A copy whose tables keep their meaning under bumps: its position has this unit, and its assets
        share none."""
        return self.altered(steady_unit=unit)

    def has_smooth_paths(self, maturity: float) -> bool:
        """Whether a path changes smoothly with the inputs, for given draws."""
        return True

    def later(self, elapsed: float) -> Self:
        """As seen a little later, with the same spot and the same forward vols and rates."""
        changes: dict[str, Any] = {"cash_dividends": dividends.later(self.cash_dividends, elapsed)}
        for key in ("vol", "rate", "dividend", "drift"):
            if isinstance(given := getattr(self, key, None), float | Curve | tuple):
                move = partial(curves.later, elapsed=elapsed, power=2 if key == "vol" else 1)
                changes[key] = tuple(map(move, given)) if isinstance(given, tuple) else move(given)
        return self.altered(**changes)

    def altered(self, **changes: Any) -> Self:
        """A copy with changes that are known to be sound, which are neither checked nor warned of again."""
        altered = object.__new__(type(self))
        checks.store(altered, **self._terms() | changes)
        return altered

    def _terms(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def discount(self, times: Array) -> Array:
        paid = times + self.lag
        return np.exp(-curves.accrued(self.rate, paid) - self.funding_spread * paid)

    def lagged(self, lag: float) -> Self:
        return self if lag == self.lag else self.altered(lag=lag)

    def check_maturity(self, maturity: float) -> None:  # noqa: B027
        """Warn of, or refuse, a contract that runs further than the model can be trusted."""

    @property
    @abstractmethod
    def least_vols(self) -> Array:
        """For each asset, how far its vol could be shifted down."""

    @abstractmethod
    def growth(self, times: Array) -> Array:
        """The drift from today to each time, less cash dividends: of the log price, or of a normal one."""

    @abstractmethod
    def forwards(self, times: Array) -> Array:
        """The mean prices, but for the chance that a price cannot pay its dividend."""

    @abstractmethod
    def variance(self, times: Array) -> Array:
        """That of the position from today to each time. Unless it is Gaussian, a typical one will do."""

    @abstractmethod
    def price_map(self, times: Array) -> PriceMap: ...

    @abstractmethod
    def step(self, walk: Walk, precision: str) -> Step:
        """What moves a simulated path over the walk's steps, dividends aside."""

    def diffusion(self, times: Array, prices: Array) -> Callable[[int], Array]:
        """For a grid on one asset: the variance of the move from each of the prices, by the number of the
        step. Step 0 runs from the first of the times to the second."""
        raise UnsupportedError(f"has no equation for {self.title}")

    def dynamics(self, walk: Walk, precision: str) -> Step:
        step = self.step(walk, precision)
        if self.cash_dividends is None:
            return step
        return WithDrops(step, self.drops, walk.times, self.price_map(walk.times), precision)

    def fixing_dates(self, times: Array, unit: Array, precision: str) -> FixingDates:
        price_map = self.price_map(times)
        return FixingDates(
            times=times,
            discount_at=self.discount,
            prices=price_map.prices("price", unit, precision),
            positions=lambda levels: in_units(price_map.position(levels), unit, precision),
        )

    def _accrued(self, key: str, times: Array, power: int = 1) -> Array:
        terms = checks.per_asset(key, getattr(self, key), self.assets)
        return np.stack([curves.accrued(term, times, power) for term in terms], axis=-1)

    def _check_terms(self, key: str, check: Callable[[str, Term], None]) -> None:
        given = getattr(self, key)
        terms = checks.per_asset(key, given, self.assets)
        terms = tuple(term if isinstance(term, Curve) else checks.number(key, term) for term in terms)
        for term in dict.fromkeys(terms):
            check(key, term)
        checks.store(self, **{key: terms if checks.is_list(given) else terms[0]})


@dataclass(frozen=True, kw_only=True)
class WithVol(Model):
    """A model with a vol, or a curve of them, for each asset."""

    vol: Terms

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_terms("vol", self._check_vol)

    @property
    def least_vols(self) -> Array:
        return np.array([curves.quoted(vol).min() for vol in checks.per_asset("vol", self.vol, self.assets)])

    def variance(self, times: Array) -> Array:
        return self._accrued("vol", times, 2)

    def _check_vol(self, key: str, vol: Term) -> None:
        quotes = checks.numbers(key, curves.quoted(vol), at_least=0)
        if self.lognormal:
            checks.lognormal_vol(quotes)
        curves.check_variance(vol)


def check_rate(key: str, term: Any) -> None:
    worst = max(curves.quoted(term), key=abs)
    if abs(worst) >= 1:
        warn(
            f"{key} is {worst:g}, which is {worst:.0%} a year. If {worst:g}% was meant, write that or "
            f"{worst / 100:g}."
        )
