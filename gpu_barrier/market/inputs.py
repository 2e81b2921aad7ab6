"""An input names one number of a market or of a model. Risks are keyed by inputs, and bumps move them."""

import math
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import NamedTuple, Self


class Kind(StrEnum):
    """A kind says what sort of number an input is. Risks are worked out in the order of the kinds."""

    SPOT = auto()
    VOL = auto()
    RATE = auto()
    TIME = auto()
    VOL_PILLAR = auto()
    RATE_PILLAR = auto()
    DIVIDEND = auto()
    CORRELATION = auto()
    PARAMETER = auto()
    QUOTE = auto()
    KNOT = auto()
    PROBE = auto()


class Input(NamedTuple):
    """An input is one number to which a value has a risk. Make one with the class method for its kind."""

    kind: Kind
    assets: tuple[int, ...] = ()
    """The assets whose paths the input moves, or an empty tuple if it may move all of them."""
    place: tuple[int, ...] = ()
    """The index of the number in its curve, its surface or its fit."""
    name: str = ""
    """The name of a model's parameter."""

    @property
    def asset(self) -> int:
        """Return the asset of an input that belongs to exactly one."""
        (asset,) = self.assets
        return asset

    @classmethod
    def spot(cls, asset: int) -> Self:
        return cls(Kind.SPOT, (asset,))

    @classmethod
    def vol(cls, asset: int) -> Self:
        """Name the level of an asset's vol, which shifts its whole curve or surface in parallel."""
        return cls(Kind.VOL, (asset,))

    @classmethod
    def vol_pillar(cls, asset: int, pillar: int) -> Self:
        """Name one pillar of an asset's vol curve, or all the quotes at one expiry of its surface."""
        return cls(Kind.VOL_PILLAR, (asset,), (pillar,))

    @classmethod
    def quote(cls, asset: int, number: int) -> Self:
        """Name the implied vol of one quote of an asset's surface, counted among those that the fit uses."""
        return cls(Kind.QUOTE, (asset,), (number,))

    @classmethod
    def rate(cls) -> Self:
        """Name the level of the interest rate, which shifts its whole curve in parallel."""
        return cls(Kind.RATE)

    @classmethod
    def rate_pillar(cls, pillar: int) -> Self:
        return cls(Kind.RATE_PILLAR, (), (pillar,))

    @classmethod
    def dividend(cls, asset: int) -> Self:
        """Name the level of an asset's dividend yield."""
        return cls(Kind.DIVIDEND, (asset,))

    @classmethod
    def correlation(cls, one: int, other: int) -> Self:
        return cls(Kind.CORRELATION, (min(one, other), max(one, other)))

    @classmethod
    def time(cls) -> Self:
        """Name today's date, which moves while the spots and the forward vols and rates stay put."""
        return cls(Kind.TIME)

    @classmethod
    def parameter(cls, name: str, *assets: int) -> Self:
        """Name a model's parameter, with the assets that it moves. Give no asset if it may move them all."""
        return cls(Kind.PARAMETER, assets, (), name)

    @classmethod
    def knot(cls, asset: int, expiry: int, knot: int) -> Self:
        """Name one knot of a fitted local vol, which has a spline for each expiry.

        A risk to a knot is not reported. The chain rule turns it into risks to the quotes.
        """
        return cls(Kind.KNOT, (asset,), (expiry, knot))

    @classmethod
    def probe(cls, asset: int, pattern: int) -> Self:
        """Name a move of all an asset's quotes at once, each up or down by a fixed random pattern.

        A risk to a probe is not reported. It comes from a new fit, and so checks the risks to the quotes,
        which come from the derivatives of the first fit.
        """
        return cls(Kind.PROBE, (asset,), (pattern,))


class Move(NamedTuple):
    """A move adds an amount to an input."""

    input: Input
    by: float


@dataclass(frozen=True)
class Room:
    """A room says how far an input may move down and up and stay valid, and how to size its bumps."""

    down: float = math.inf
    up: float = math.inf
    scale: float | None = None
    """The size of move over which a value changes markedly. Bumps are a small share of it.

    A parameter must give its scale. For a spot, a vol, a rate or the time it depends on the trade, and the
    risk engine finds it.
    """
    usual: float | None = None
    """The scale in an ordinary market, if that differs from `scale`."""
