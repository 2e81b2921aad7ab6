"""This module lists the kinds of case. Each kind accepts the keys that name its contract's fields."""

from dataclasses import dataclass, fields
from functools import cached_property

from gpu_barrier.cases.key import Key
from gpu_barrier.cases.keys import CONTRACT_KEYS, KEYS
from gpu_barrier.contracts.altiplano import Altiplano
from gpu_barrier.contracts.average import Average
from gpu_barrier.contracts.barrier_option import BarrierOption
from gpu_barrier.contracts.binary import Binary
from gpu_barrier.contracts.everest import Everest
from gpu_barrier.contracts.first_exercise import FirstExercise
from gpu_barrier.contracts.lookback import Lookback
from gpu_barrier.contracts.note.terms import Note
from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import Contract, OnBarrier
from gpu_barrier.contracts.pyramid import Pyramid
from gpu_barrier.contracts.questions import Hit, Passage
from gpu_barrier.contracts.range import Range
from gpu_barrier.contracts.touch import Touch
from gpu_barrier.contracts.vanilla import Vanilla


@dataclass(frozen=True)
class Kind:
    """A kind ties a command, such as ``price barrier``, to its contract class and its help."""

    name: str
    contract: type[Contract]
    summary: str
    example: str

    @property
    def is_price(self) -> bool:
        return self.contract._is_price

    @cached_property
    def contract_keys(self) -> dict[str, Key]:
        own = {field.name for field in fields(self.contract)} | {"levels_in"}
        if not self.is_price:
            own.remove("payment_lag")
        if issubclass(self.contract, OnBarrier):
            own |= {field.name for field in fields(Barrier)}
        return {name: key for name, key in CONTRACT_KEYS.items() if name in own}

    @cached_property
    def keys(self) -> dict[str, Key]:
        """Return every key that this kind accepts: its contract's own, and those common to all kinds."""
        return {
            name: key for name, key in KEYS.items() if name in self.contract_keys or name not in CONTRACT_KEYS
        }


_MARKET = "--spot 100 --vol 25% --rate 3%"
_BASKET = "--spot 100,40 --vol 20%,30% --correlation 0.4 --rate 3%"

KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            "hit",
            Hit,
            "Find the probability that a barrier is hit by maturity.",
            "--spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --terminal 95",
        ),
        Kind(
            "passage",
            Passage,
            "Find the probability of a first hit on each date.",
            f"{_MARKET} --times 3M,6M,9M,1Y --upper-by-date none,103%,100%,97%",
        ),
        Kind(
            "vanilla",
            Vanilla,
            "Price a European call or put, and find its implied vol.",
            f"{_MARKET} --option call --strike 100 --maturity 1 --cash-dividends 6M:2",
        ),
        Kind(
            "barrier",
            BarrierOption,
            "Price a call or put that knocks in or out.",
            f"{_MARKET} --knock out --option call --strike 100 --lower 90 --maturity 1 --dates 52",
        ),
        Kind(
            "touch",
            Touch,
            "Price a one-touch or a no-touch.",
            f"{_MARKET} --knock in --upper 120 --maturity 1 --pay-at hit",
        ),
        Kind(
            "binary",
            Binary,
            "Price a binary, which pays if the price is on a given side of a level at each time.",
            f"{_MARKET} --times 1,2 --levels 110,120 --sides below,above",
        ),
        Kind(
            "first-exercise",
            FirstExercise,
            "Price an option that pays the price less the strike when a trigger is first reached.",
            f"{_MARKET} --times 1,2,3 --upper-by-date 110,120,130 --strike 20",
        ),
        Kind(
            "lookback",
            Lookback,
            "Price an option on the lowest or highest price.",
            f"{_MARKET} --option put --maturity 1 --dates 12",
        ),
        Kind(
            "range",
            Range,
            "Price a range accrual, which pays for the share of dates spent between two levels.",
            f"{_MARKET} --lower 90 --upper 110 --maturity 1 --dates 52",
        ),
        Kind(
            "average",
            Average,
            "Price a call or put on the average price over the dates.",
            f"{_MARKET} --option call --strike 100 --maturity 1 --dates 12",
        ),
        Kind(
            "pyramid",
            Pyramid,
            "Price a pyramid, whose payout depends on how many nested corridors were breached.",
            f"{_BASKET} --corridors 70%:140%,50%:200% --payouts 20,8,1 --maturity 2 --dates 8",
        ),
        Kind(
            "everest",
            Everest,
            "Price an Everest, which pays the worst asset's performance.",
            f"{_BASKET} --maturity 2",
        ),
        Kind(
            "altiplano",
            Altiplano,
            "Price an Altiplano, which pays cash if no barrier is hit, and otherwise a basket call.",
            f"{_BASKET} --lower 70% --cash 30 --basket arithmetic --strike 100% --maturity 2 --dates 8",
        ),
        Kind(
            "note",
            Note,
            "Price an autocallable note: a snowball or a Phoenix.",
            f"{_MARKET} --maturity 1 --dates 12 --call-level 103% --coupon 10% --knock-in-level 75% "
            "--knock-in-dates 252",
        ),
    )
}
