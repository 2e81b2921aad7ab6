"""This module holds `Note`, which gathers the terms of all the clauses and resolves them to one claim."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.calls import CallTerms
from gpu_barrier.contracts.note.clause import Clause
from gpu_barrier.contracts.note.coupons import Coupons
from gpu_barrier.contracts.note.downside import Repayment
from gpu_barrier.contracts.note.lizard import LizardTerms
from gpu_barrier.contracts.note.performance import OfBasket, WorstOf
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.note.timeline import Conflicts, performances
from gpu_barrier.contracts.note.upside import UpsideTerms
from gpu_barrier.contracts.parts.baskets import EXTREMES, Basket, power_of, shares
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.levels import InitialFixing
from gpu_barrier.contracts.parts.payments import check_positive, check_weights
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Note(UpsideTerms, LizardTerms, CallTerms):
    """An autocallable note, such as a snowball or a Phoenix, may end early on any observation date.

    The note observes a performance P, which by default is the lowest of the assets' prices, each divided by
    its `initial` price. A level is a price or a `Relative` level, and is met when P is at or above it. A
    Phoenix has a coupon level, and pays a coupon on each date that meets it. A snowball has none, and accrues
    its coupon until it ends. Coupons and premiums are shares of the notional, so 0.08 is 8%.

    An argument that ends in ``_by_date`` has an entry for each observation, including past ones, and an entry
    of None switches the term off on that date. Times are in years from today. `maturity` defaults to the last
    of `times`, and `initial` to the spot. Besides the value, the result has `by_date` (the probability of
    ending early on each date), `cash_flows`, `knock_in`, `loss` and `life`.

    Dates and payment
    -----------------
    dates, times
        The observations: a count of dates, evenly spaced from `start` to maturity, or their times.
    notional
        The amount that the note repays at par, which defaults to 100.
    payment_lag, payment_dates
        The delay from each observation to its payment, or the payment times themselves: one for each
        observation, and one more if maturity comes after the last.
    basket, weights
        Whether P is the ``"worst"`` performance, the ``"best"``, or a mean such as ``"arithmetic"``. A mean
        may have a weight for each asset.

    Calls
    -----
    call_level, call_by_date
        The autocall level. When it is met, the note repays the notional and ends. With ``"issuer"`` in place
        of a level, the issuer calls before maturity whenever that makes the note worth less.
    call_dates, first_call
        The observations on which a call may happen, as a count or as times, and the earliest time of a call.
    premium_by_date
        A premium that a call pays on top of the notional and any coupon.
    lizard_by_date, lizard_coupon
        A snowball that is not called on a date still ends on it if P has been above that date's lizard level
        on every knock-in date so far. It then pays its accrued coupon, at the rate `lizard_coupon` if given.

    Coupons
    -------
    coupon, coupon_by_date, coupon_per
        The coupon for a ``"year"`` (the default) or for one ``"period"``. A snowball's coupon accrues from
        `start`, and is paid with the call.
    coupon_level, coupon_level_by_date, memory
        The coupon level, which makes the note a Phoenix. Each date that meets it pays that period's coupon
        and, with `memory`, the coupons that were missed.
    final_coupon, final_premium
        Whether a snowball that was neither called nor knocked in pays its accrued coupon at maturity (it does
        by default), and an extra amount that any note pays in that case.

    Downside
    --------
    knock_in_level, knock_in_by_date, strict_knock_in
        The note knocks in when P is at or below this level or, with `strict_knock_in`, only when P is below
        it. A level by date applies to the period that ends on that date.
    knock_in_dates
        When the knock-in is monitored: at ``"maturity"`` (the default), on a count of evenly spaced dates, at
        a list of times or, for a worst-of note, ``"continuous"``.
    strike, loss_gearing, capital_floor
        A note that knocked in and was never called repays the notional times
        max(1 - gearing * max(strike - P, 0), floor). The strike defaults to 100%, and the gearing to
        1 / strike. With a gearing, the floor defaults to 0.

    Upside
    ------
    participation, participation_level, participation_by_date, participation_cap
        However the note ends, it also pays the notional times participation * max(min(P, cap) - level, 0).
        The level defaults to 100%, and by default there is no cap.

    A live note
    -----------
    start
        The time at which the note began, which is zero (the default) or negative.
    touched, lowest_so_far
        Whether the note has knocked in already, and the lowest P on past knock-in dates, for a lizard.
    coupons_owed
        The number of missed coupons that a note with `memory` still owes.
    amount_due
        An amount that has been fixed but not yet paid. The value leaves it out unless it is given here.
    """

    basket: str = "worst"
    weights: Sequence[float] | None = None
    payment_dates: Sequence[float] | None = None
    amount_due: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        power_of("basket", self.basket, list(EXTREMES))
        check_weights(self, self.weights)
        checks.store(self, amount_due=checks.number("amount_due", self.amount_due))
        if self.payment_dates is not None:
            checks.store(
                self,
                payment_dates=tuple(checks.numbers("payment_dates", self.payment_dates).ravel().tolist()),
            )
        for is_wrong, message in self._conflicts():
            if is_wrong:
                raise InputError(message)

    def _conflicts(self) -> Conflicts:
        yield from super()._conflicts()
        pays = self.coupon, self.coupon_by_date, self.premium_by_date, self.final_premium
        yield pays == (None,) * 4, "coupon is missing. Give a yearly rate, or 0 if there is none."
        yield (
            self.weights is not None and self.basket in EXTREMES,
            "weights are for a basket that is a mean. Set basket to arithmetic, say, or leave weights out.",
        )
        is_lizard = np.array([each is not None for each in self.lizard_by_date or [None]])
        yield (
            (is_lizard & self._issuer_may_call).any(),
            "lizard_by_date has a level on a date of the issuer's call. Keep one.",
        )
        yield self.amount_due and not self.start, "amount_due is for a live note, but start is missing."
        if self.payment_dates is not None:
            count, due = len(self.payment_dates), self._due_times
            yield self.payment_lag, "payment_lag and payment_dates are both given. Keep one."
            yield (
                count != len(due),
                f"payment_dates has {count} entries. Give {len(due)}: one for each observation, past ones "
                "too, and for a maturity that comes later.",
            )
            yield (self.payment_dates < due - 1e-9).any(), "payment_dates has a date before its observation."

    @property
    def _lag(self) -> float:
        """Return zero, because a note's claim has the lag in its own payment times."""
        return 0.0

    @property
    def _due_times(self) -> Array:
        """Return the times of all the observations, and of maturity if that comes later."""
        times = self._observations
        return times if times[-1] == self._maturity else np.append(times, self._maturity)

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        times = self._times_to_come
        paid = (
            self._due_times + self.payment_lag if self.payment_dates is None else np.array(self.payment_dates)
        )
        claim = Autocall(
            self._knock_in(fixing),
            times=times,
            payment_times=paid[-len(times) :],
            notional=self.notional,
            performance=self._performance(fixing),
            calls=self._calls(fixing, self._accrued),
            others=tuple(self._clauses(fixing)),
            amount_due=self.amount_due,
            due_time=paid[: -len(times)].max(initial=0),
        )
        if claim.is_on_basket:
            self._check_basket(claim, fixing)
        return [claim]

    def _clauses(self, fixing: InitialFixing) -> list[Clause]:
        """Return the clauses that follow the calls. A subclass with terms of its own adds its clause here."""
        clauses = (
            self._coupons(fixing),
            self._repayment(fixing, self._clean_amount),
            self._upside(fixing),
            self._lizard(fixing),
        )
        return [clause for clause in clauses if clause is not None]

    def _performance(self, fixing: InitialFixing) -> WorstOf:
        assets = fixing.model.assets
        # A plain worst-of never divides by its initial prices, which under Bachelier may be zero.
        scales = 1 / np.where(fixing.initial > 0, fixing.initial, 1)
        weights = shares(self.weights, assets, "assets")
        if self.basket == "worst" or assets == 1:
            return WorstOf(Basket(-np.inf, weights, scales))
        basket = Basket(power_of("basket", self.basket, list(EXTREMES)), weights, scales)
        check_positive(f"basket {self.basket}", basket, fixing)
        return OfBasket(basket)

    def _check_basket(self, claim: Autocall, fixing: InitialFixing) -> None:
        """Refuse what a best-of or a mean cannot have: a continuous knock-in, or levels unequal by asset."""
        if claim.schedule.continuous:
            raise InputError(
                f"knock_in_dates is continuous, which needs basket worst, and not {self.basket}. Give dates."
            )
        performances("call_level", claim.calls.levels, fixing)
        performances("knock_in_level", claim.schedule.lower, fixing)
        if repayment := claim.find(Repayment):
            performances("strike", repayment.strikes, fixing)
        if coupons := claim.find(Coupons):
            performances("coupon_level", coupons.levels, fixing)
