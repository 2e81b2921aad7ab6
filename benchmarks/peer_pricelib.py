"""This script prices a snowball by pricelib, and prints its dates and each engine's value and median time."""

import datetime
import json
import logging
import statistics
import timeit
from functools import partial
from typing import Any

import pricelib

START, PATHS = datetime.date(2022, 1, 5), 100_000
MARKET = {"s": 100, "r": 0.03, "q": 0.01, "vol": 0.25}


def snowball(method: str) -> Any:
    """Return the one-year note with a new engine, since a used engine would reuse its paths."""
    if method == "quadrature":
        engine = pricelib.QuadSnowballEngine(n_points=1301, **MARKET)
    else:
        pseudorandom = pricelib.RandsMethod.Pseudorandom
        engine = pricelib.MCAutoCallableEngine(
            n_path=PATHS, rands_method=pseudorandom, antithetic_variate=False, **MARKET
        )
    return pricelib.StandardSnowball(
        100, 103, 80, 0.112, lock_term=3, maturity=1, start_date=START, engine=engine
    )


def price(method: str) -> float:
    return float(snowball(method).price())


if __name__ == "__main__":
    logging.disable(logging.INFO)
    pricelib.set_evaluation_date(START)
    days = [int(day) for day in snowball("quadrature").obs_dates.count_business_days(START)]
    timed = {
        method: [price(method), statistics.median(timeit.repeat(partial(price, method), number=1, repeat=5))]
        for method in ("quadrature", "simulation")
    }
    print(json.dumps({"days": days, "paths": PATHS, **timed}))
