"""The kinds of case. Each takes the keys that name its contract's fields."""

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
            "The probability that a barrier is hit by maturity.",
            "--spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --terminal 95",
        ),
        Kind(
            "passage",
            Passage,
            "The distribution of the first hit over the dates.",
            f"{_MARKET} --times 3M,6M,9M,1Y --upper-by-date none,103%,100%,97%",
        ),
        Kind(
            "vanilla",
            Vanilla,
            "A plain call or put, and its implied vol.",
            f"{_MARKET} --option call --strike 100 --maturity 1 --cash-dividends 6M:2",
        ),
        Kind(
            "barrier",
            BarrierOption,
            "A call or put that knocks in or out.",
            f"{_MARKET} --knock out --option call --strike 100 --lower 90 --maturity 1 --dates 52",
        ),
        Kind(
            "touch",
            Touch,
            "A one-touch or a no-touch.",
            f"{_MARKET} --knock in --upper 120 --maturity 1 --pay-at hit",
        ),
        Kind(
            "binary",
            Binary,
            "Pays if the price is on a given side of a level at each time.",
            f"{_MARKET} --times 1,2 --levels 110,120 --sides below,above",
        ),
        Kind(
            "first-exercise",
            FirstExercise,
            "Pays the price less the strike when a trigger is first reached.",
            f"{_MARKET} --times 1,2,3 --upper-by-date 110,120,130 --strike 20",
        ),
        Kind(
            "lookback",
            Lookback,
            "An option on the lowest or highest price.",
            f"{_MARKET} --option put --maturity 1 --dates 12",
        ),
        Kind(
            "range",
            Range,
            "Pays for the share of dates spent between two levels.",
            f"{_MARKET} --lower 90 --upper 110 --maturity 1 --dates 52",
        ),
        Kind(
            "average",
            Average,
            "A call or put on a mean over the dates.",
            f"{_MARKET} --option call --strike 100 --maturity 1 --dates 12",
        ),
        Kind(
            "pyramid",
            Pyramid,
            "Pays by how many nested corridors were breached.",
            f"{_BASKET} --corridors 70%:140%,50%:200% --payouts 20,8,1 --maturity 2 --dates 8",
        ),
        Kind("everest", Everest, "Pays the worst performance.", f"{_BASKET} --maturity 2"),
        Kind(
            "altiplano",
            Altiplano,
            "Pays cash if no barrier is hit, and otherwise a basket call.",
            f"{_BASKET} --lower 70% --cash 30 --basket arithmetic --strike 100% --maturity 2 --dates 8",
        ),
        Kind(
            "note",
            Note,
            "An autocallable: a snowball or a Phoenix.",
            f"{_MARKET} --maturity 1 --dates 12 --call-level 103% --coupon 10% --knock-in-level 75% "
            "--knock-in-dates 252",
        ),
    )
}
