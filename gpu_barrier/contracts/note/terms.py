"""Autocallable notes: snowballs and Phoenixes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates, schedule_to, without_barrier
from gpu_barrier.contracts.parts.levels import Fixing, Level, Levels, Relative, checked_list
from gpu_barrier.contracts.parts.payments import NOTIONAL
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.schedule import SAME_TIME, Schedule

AT_PAR = Relative(1.0)


@dataclass(frozen=True, kw_only=True)
class Note(Contract):
    """An autocallable note on the worst of its assets. A level is met when the worst performance is at or
    above it.

    Parameters
    ----------
    dates, times
        The observation dates: a count, evenly spaced from `start` to maturity, or the times from today.
        Those that are not after today are dropped.
    coupon
        A yearly rate.
    call_level, call_by_date
        Meeting it repays the notional and ends the note. None is a lock-out.
    coupon_level, memory
        Makes a Phoenix: each date that meets it pays that period's coupon and, with `memory`, those missed.
        Without it the note is a snowball, whose coupon accrues from `start` and is paid with the call.
    final_coupon
        Whether a snowball that was neither called nor knocked in pays its coupon at maturity.
    knock_in_level, knock_in_dates
        At or below it the note knocks in. It is watched at ``"maturity"``, ``"continuous"``-ly, on a count
        of even dates, or at a list of times.
    strike
        A note that knocked in and was never called repays the notional times min(worst / strike, 1).
    start
        When accrual began, in years from today: zero or negative.
    touched, coupons_owed
        Of a live note: it has knocked in; and how many of the latest past coupons `memory` still owes.
    """

    coupon: float
    dates: int | None = None
    times: Sequence[float] | None = None
    call_level: Levels = None
    call_by_date: Sequence[Level | None] | None = None
    coupon_level: Levels = None
    memory: bool = False
    final_coupon: bool = True
    knock_in_level: Levels = None
    knock_in_dates: Literal["maturity", "continuous"] | int | Sequence[float] = "maturity"
    strike: Levels = AT_PAR
    notional: float = NOTIONAL
    start: float = 0.0
    touched: bool = False
    coupons_owed: int = 0

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times, past=True)
        if self.dates is None and self.times is None:
            raise InputError("dates is missing. A note needs its observation dates: a count, or times.")
        super().__post_init__()
        for key in ("call_level", "call_by_date", "coupon_level", "knock_in_level", "strike"):
            checks.store(self, **{key: checked_list(key, getattr(self, key))})
        for key in ("memory", "final_coupon", "touched"):
            checks.switch(key, getattr(self, key))
        checks.store(
            self,
            coupon=checks.number("coupon", self.coupon),
            notional=checks.number("notional", self.notional, above=0),
            start=checks.number("start", self.start),
            coupons_owed=checks.count("coupons_owed", self.coupons_owed, checks.MOST_DATES, 0),
        )
        if isinstance(self.knock_in_dates, str):
            checks.choice("knock_in_dates", self.knock_in_dates, ("maturity", "continuous"))
        elif checks.is_list(self.knock_in_dates):
            checks.store(
                self, knock_in_dates=checks.rising_times("knock_in_dates", self.knock_in_dates, past=True)
            )
        else:
            checks.store(
                self, knock_in_dates=checks.count("knock_in_dates", self.knock_in_dates, checks.MOST_DATES)
            )
        for is_wrong, message in self._conflicts():
            if is_wrong:
                raise InputError(message)

    def _conflicts(self) -> list[tuple[object, str]]:
        times, is_phoenix = (
            self._even(self.dates) if self.times is None else np.array(self.times),
            self.coupon_level is not None,
        )
        levels = len(self.call_by_date) if isinstance(self.call_by_date, tuple) else 1
        return [
            (
                self.start > 0,
                f"start is {self.start:g} years from now, but a note must have started: give today or "
                "earlier.",
            ),
            (self._maturity < 0, "The note has matured: all its times are in the past."),
            (
                times[0] <= self.start < self._maturity,
                f"The first date is at {times[0]:.4g}, not after start at {self.start:.4g}. For a live note "
                "give start.",
            ),
            (
                self.call_level is not None and self.call_by_date is not None,
                "call_level and call_by_date are both given. Keep one.",
            ),
            (
                self.call_by_date is not None and levels != len(times),
                f"call_by_date has {levels} levels for {len(times)} dates. Give one for each, past ones too.",
            ),
            (
                self.memory and not is_phoenix,
                "memory is for a Phoenix. Give coupon_level, or leave memory out.",
            ),
            (
                not self.final_coupon and is_phoenix,
                "final_coupon is for a snowball. Leave it out, or leave coupon_level out.",
            ),
            (
                self.coupons_owed and not self.memory,
                "coupons_owed needs memory, without which a missed coupon is lost.",
            ),
            (
                self.coupons_owed > (past := self._past(times).sum()),
                f"coupons_owed is {self.coupons_owed}, but only {past} dates have passed since start.",
            ),
            (
                self.knock_in_level is None and self.knock_in_dates != "maturity",
                "knock_in_dates is given, but knock_in_level is missing.",
            ),
            (
                self.knock_in_level is None and self.strike != AT_PAR and not self.touched,
                "strike matters only after a knock-in, but knock_in_level is missing.",
            ),
            (self.strike is None, "strike cannot be none. Leave it out for 100%."),
        ]

    def _even(self, count: int | None) -> Array:
        assert count is not None
        times = self._maturity - (self._maturity - self.start) * (np.arange(count)[::-1] / count)
        return np.where(np.abs(times) < SAME_TIME * (self._maturity - self.start), 0, times)

    def _past(self, times: Array) -> Array:
        """Today's observation has been made already, unless today is maturity."""
        return (times <= 0) & (np.arange(len(times)) < len(times) - (times[-1] == self._maturity))

    def _claims(self, fixing: Fixing) -> list[Claim]:
        if abs(self.coupon) >= 1:
            warn(
                f"coupon is {self.coupon:g}, which is {self.coupon:.0%} a year. If {self.coupon:g}% was "
                "meant, write that."
            )
        maturity, assets, is_phoenix = self._maturity, fixing.model.assets, self.coupon_level is not None
        times = self._even(self.dates) if self.times is None else np.array(self.times)
        if self.call_by_date is None:
            calls = np.tile(fixing.by_asset("call_level", self.call_level, np.inf), (len(times), 1))
        else:
            calls = fixing.by_date(
                "call_by_date", np.atleast_1d(np.array(self.call_by_date, object)).tolist(), np.inf
            )
        paying = np.tile(fixing.by_asset("coupon_level", self.coupon_level, np.inf), (len(times), 1))
        yearly = self.notional * self.coupon
        coupons, past = yearly * is_phoenix * np.diff(times, prepend=self.start), self._past(times)
        owed = float(coupons[past][past.sum() - self.coupons_owed :].sum())

        times, calls, paying, coupons = times[~past], calls[~past], paying[~past], coupons[~past]
        if not len(times) or times[-1] < maturity:
            never = np.full((1, assets), np.inf)
            times, coupons = np.append(times, maturity), np.append(coupons, 0)
            calls, paying = np.vstack([calls, never]), np.vstack([paying, never])
        with_accrual = self.notional + yearly * (not is_phoenix) * (times - self.start)
        clean = float(with_accrual[-1]) if self.final_coupon else self.notional
        strikes = checks.numbers("strike", fixing.by_asset("strike", self.strike), above=0)
        schedule = replace(self._knock_in(fixing), touched=self.touched)
        return [
            Autocall(
                schedule,
                times,
                calls,
                paying,
                coupons,
                self.memory,
                owed,
                with_accrual,
                clean,
                self.notional,
                strikes,
            )
        ]

    def _knock_in(self, fixing: Fixing) -> Schedule:
        maturity, rule = self._maturity, self.knock_in_dates
        times = (
            np.array([maturity])
            if isinstance(rule, str)
            else self._even(rule)
            if isinstance(rule, int)
            else np.array(rule)
        )
        if times[-1] > maturity * (1 + SAME_TIME):
            raise InputError(
                f"knock_in_dates run to {times[-1]:.10g}, past maturity at {maturity:.10g}. Change one."
            )
        times = np.minimum(times, maturity)[~self._past(times)]
        if not len(times):
            return without_barrier(maturity, np.array([maturity]), fixing.model.assets)
        levels = fixing.by_asset("knock_in_level", self.knock_in_level, -np.inf)
        is_past = levels >= fixing.initial if rule == "continuous" else levels > fixing.initial
        if is_past.any() and not self.touched:
            warn(
                f"knock_in_level is {levels[is_past][0]:g}, which is not below the initial price of "
                f"{fixing.initial[is_past][0]:g}, so the note starts on its knocked-in side. A note knocks "
                "in on a fall. For one that began at a higher price, give initial."
            )
        lower = np.tile(levels, (len(times), 1))
        return schedule_to(
            maturity, times, lower, np.full_like(lower, np.inf), continuous=rule == "continuous"
        )
