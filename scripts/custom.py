"""The benchmark's snowball, as a user would write it."""

from typing import Any

import gpu_barrier as gb


def snowball(date: Any, own: Any) -> None:
    xp, with_coupon = date.xp, 100 + date.coupon * date.time
    is_called = date.prices >= date.call_level
    otherwise = 0
    if date.is_last:
        otherwise = date.survival * with_coupon + (1 - date.survival) * xp.minimum(date.prices, 100)
    date.pay(xp.where(is_called, with_coupon, otherwise))
    date.end(is_called)


SNOWBALL_RULE = gb.Custom(
    snowball,
    maturity=1,
    dates=12,
    barrier=gb.Barrier(lower=80, dates=240),
    terms={"coupon": 11.2, "call_level": 103},
)
