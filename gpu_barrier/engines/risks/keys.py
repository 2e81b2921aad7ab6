"""Every engine keys its risks by the inputs in which they are derivatives."""

from typing import Literal, NamedTuple, TypeAlias

from gpu_barrier.market.inputs import Input, Move

Wanted: TypeAlias = Literal["greeks", "sensitivities"]

Risk: TypeAlias = tuple[Input, ...]
"""The inputs in which a value is differentiated: one for a first derivative, and two for a second.

The inputs of a second derivative are in rising order, so a gamma is `(Input.spot(0), Input.spot(0))`.
"""

Bump: TypeAlias = tuple[Move, ...]
"""The moves that make one bumped copy of a trade and its model. The empty tuple changes nothing."""


class Estimate(NamedTuple):
    value: float
    error: float


Risks: TypeAlias = dict[Risk, Estimate]
