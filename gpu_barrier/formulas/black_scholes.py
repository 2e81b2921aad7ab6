"""These closed forms cover one Black-Scholes asset under continuous monitoring, and take whole arrays."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.formulas.bridge import bridge_hit
from gpu_barrier.formulas.extremes import maximum_excess
from gpu_barrier.formulas.motion import Motion


def hit_probability(
    *,
    spot: ArrayLike,
    vol: ArrayLike,
    maturity: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    drift: ArrayLike = 0.0,
    terminal: ArrayLike | None = None,
) -> Array:
    """Return the probability that the price touches `lower` or `upper` by `maturity`.

    Parameters
    ----------
    lower, upper
        The barrier levels. Zero and infinity stand for no barrier on that side.
    drift
        The interest rate less the dividend yield, or the real-world growth rate.
    terminal
        The price at maturity, if the probability is to be conditional on it. With one barrier this gives
        equation 3 of Zou (2023).
    """
    motion = _motion(spot, vol, maturity, lower, upper, checks.numbers("drift", drift))
    if terminal is None:
        return motion.ending(hit=True)[0][()]
    end = np.log(checks.numbers("terminal", terminal, above=0) / spot)
    below, above = np.negative(motion.lower), motion.upper
    return bridge_hit(below, below + end, above, above - end, np.square(motion.deviation))[()]


def barrier_option(
    *,
    knock: Literal["in", "out"],
    option: Literal["call", "put"],
    spot: ArrayLike,
    strike: ArrayLike,
    vol: ArrayLike,
    maturity: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> Array:
    """Return the value of a single or double barrier option.

    The strike may lie anywhere, and the spot may be on or past a barrier. A knock-out with no barrier is the
    vanilla option. To include a rebate, add the value from `touch`.
    """
    hit = checks.choice("knock", knock, ("in", "out")) == "in"
    call = checks.choice("option", option, ("call", "put")) == "call"
    rate, dividend = checks.numbers("rate", rate), checks.numbers("dividend", dividend)
    motion = _motion(spot, vol, maturity, lower, upper, rate - dividend)
    strike = checks.numbers("strike", strike, at_least=0)
    region = (_log(strike / spot), np.inf) if call else (-np.inf, _log(strike / spot))
    asset = np.exp(-dividend * maturity) * spot * motion.tilted().ending(*region, hit=hit)[0]
    cash = np.exp(-rate * maturity) * strike * motion.ending(*region, hit=hit)[0]
    return np.maximum(asset - cash if call else cash - asset, 0)[()]  # Rounding can leave -1e-17.


def touch(
    *,
    knock: Literal["in", "out"],
    spot: ArrayLike,
    vol: ArrayLike,
    maturity: ArrayLike,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = np.inf,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    pay_at: Literal["maturity", "hit"] = "maturity",
) -> Array:
    """Return the value of a one-touch (``knock="in"``) or a no-touch (``knock="out"``) that pays 1."""
    hit = checks.choice("knock", knock, ("in", "out")) == "in"
    checks.choice("pay_at", pay_at, ("maturity", "hit") if hit else ("maturity",))
    rate = checks.numbers("rate", rate)
    motion = _motion(spot, vol, maturity, lower, upper, rate - checks.numbers("dividend", dividend))
    if pay_at == "hit":
        return np.add(*motion.discounted_hits(rate * maturity))[()]
    return (np.exp(-rate * maturity) * motion.ending(hit=hit)[0])[()]


def lookback(
    *,
    option: Literal["call", "put"],
    spot: ArrayLike,
    vol: ArrayLike,
    maturity: ArrayLike,
    strike: ArrayLike | None = None,
    extreme: ArrayLike | None = None,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
) -> Array:
    """Return the value of a floating-strike lookback, or of a fixed-strike one if `strike` is given.

    `extreme` is the minimum or maximum price so far, whichever the payoff uses. Today's spot counts too.
    """
    call = checks.choice("option", option, ("call", "put")) == "call"
    side = 1 if call == (strike is not None) else -1
    rate, dividend = checks.numbers("rate", rate), checks.numbers("dividend", dividend)
    motion = _motion(spot, vol, maturity, 0, np.inf, rate - dividend)
    spot = np.asarray(spot, float)
    further = np.maximum if side > 0 else np.minimum
    level = spot if extreme is None else further(checks.numbers("extreme", extreme, above=0), spot)
    if strike is None:
        against = spot * np.exp((rate - dividend) * maturity)
    else:
        against = checks.numbers("strike", strike, at_least=0)
        level = further(level, against)
    excess = spot * maximum_excess(
        side * _log(level / spot), np.multiply(side, motion.drift), motion.deviation, side
    )
    return (np.exp(-rate * maturity) * (side * (level - against) + excess))[()]


def _motion(
    spot: ArrayLike, vol: ArrayLike, maturity: ArrayLike, lower: ArrayLike, upper: ArrayLike, growth: Array
) -> Motion:
    """Check the inputs, and return the motion of log(price / spot) up to maturity."""
    spot, vol = (
        checks.numbers("spot", spot, above=0),
        checks.lognormal_vol(checks.numbers("vol", vol, at_least=0)),
    )
    maturity = checks.numbers("maturity", maturity, at_least=0)
    lower, upper = (
        checks.numbers("lower", lower, at_least=0),
        checks.numbers("upper", upper, above=0, infinite=True),
    )
    checks.ordered(lower, upper)
    return Motion(
        _log(lower / spot), _log(upper / spot), (growth - vol**2 / 2) * maturity, vol * np.sqrt(maturity)
    )


def _log(ratio: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(ratio)
