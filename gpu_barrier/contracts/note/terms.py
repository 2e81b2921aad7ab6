"""Autocallable notes: snowballs, Phoenixes and their kin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.calls import CallTerms
from gpu_barrier.contracts.note.clause import Clause
from gpu_barrier.contracts.note.coupons import Coupons
from gpu_barrier.contracts.note.downside import Repayment
from gpu_barrier.contracts.note.lizard import LizardTerms
from gpu_barrier.contracts.note.performance import OfBasket, Worst
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.note.timeline import Conflicts, performances
from gpu_barrier.contracts.note.upside import UpsideTerms
from gpu_barrier.contracts.parts.baskets import EXTREMES, Basket, power_of, shares
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.levels import Fixing
from gpu_barrier.contracts.parts.payments import check_positive, check_weights
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Note(UpsideTerms, LizardTerms, CallTerms):
    """An autocallable note. A level is met when the performance P is at or above it.

    A key that ends in ``_by_date`` has an entry for each observation, past ones too, where None switches the
    term off. Coupons and premiums are shares of the `notional`.

    Dates and payment
    -----------------
    dates, times
        The observations: a count, evenly spaced from `start` to maturity, or the times from today.
    start
        When accrual began, in years from today: zero or negative.
    payment_lag, payment_dates, amount_due
        Each payment is made so long after its observation, or at these times. Of a live note, what is fixed
        but not yet paid counts only if `amount_due` gives it.
    basket, weights
        P is the ``"worst"`` performance, the ``"best"``, or a mean such as ``"arithmetic"``.

    Calls
    -----
    call_level, call_by_date
        Meeting it repays the notional and ends the note. At ``"issuer"``, the issuer calls if that pays.
    call_dates, first_call
        Calls happen only on these of the observations, and not before this time.
    premium_by_date
        Paid with a call.
    lizard_by_date, lizard_coupon, lowest_so_far
        A snowball that is not called also ends, with its coupon or this one, if P has been above the level on
        every knock-in date so far.

    Coupons
    -------
    coupon, coupon_by_date, coupon_per
        For a ``"year"`` or a ``"period"``. A snowball's accrues from `start`, and is paid with the call.
    coupon_level, coupon_level_by_date, memory, coupons_owed
        Makes a Phoenix: each date that meets it pays that period's coupon and, with `memory`, those missed.
    final_coupon, final_premium
        Whether a snowball that was neither called nor knocked in pays its coupon at maturity, and what such a
        note pays on top.

    Downside
    --------
    knock_in_level, knock_in_by_date, strict_knock_in, touched
        At or below it, or only below it, the note knocks in; or it has already.
    knock_in_dates
        ``"maturity"``, ``"continuous"``, a count of even dates, or a list of times.
    strike, loss_gearing, capital_floor
        A note that knocked in and was never called repays the notional times
        max(1 - gearing * max(strike - P, 0), floor). The gearing defaults to 1 / strike.

    Upside
    ------
    participation, participation_level, participation_by_date, participation_cap
        However it ends, it also pays this share of min(P, cap) less the level, if that is positive.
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
            (is_lizard & self._is_issuers).any(),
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
        return 0.0

    @property
    def _due_times(self) -> Array:
        times = self._observations
        return times if times[-1] == self._maturity else np.append(times, self._maturity)

    def _claims(self, fixing: Fixing) -> list[Claim]:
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

    def _clauses(self, fixing: Fixing) -> list[Clause]:
        """Return the clauses that follow the calls. A subclass with terms of its own adds its clause here."""
        clauses = (
            self._coupons(fixing),
            self._repayment(fixing, self._clean_amount),
            self._upside(fixing),
            self._lizard(fixing),
        )
        return [clause for clause in clauses if clause is not None]

    def _performance(self, fixing: Fixing) -> Worst:
        assets = fixing.model.assets
        # A plain worst-of never divides by its initial prices, which under Bachelier may be zero.
        scales = 1 / np.where(fixing.initial > 0, fixing.initial, 1)
        weights = shares(self.weights, assets, "assets")
        if self.basket == "worst" or assets == 1:
            return Worst(Basket(-np.inf, weights, scales))
        basket = Basket(power_of("basket", self.basket, list(EXTREMES)), weights, scales)
        check_positive(f"basket {self.basket}", basket, fixing)
        return OfBasket(basket)

    def _check_basket(self, claim: Autocall, fixing: Fixing) -> None:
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
