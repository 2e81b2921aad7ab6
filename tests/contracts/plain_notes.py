"""This module draws notes with random clauses, and values each path in plain numpy as the docs say."""

import numpy as np

import gpu_barrier as gb

DATES, KNOCK_IN_DATES, MATURITY = 4, 12, 2.0


def draw_terms(random, issuer=False):
    """Return random keyword arguments for `note`, with levels as prices for a spot of 100.

    With `issuer`, the issuer may call the note, and `values` does not apply.
    """

    def maybe(probability=0.5):
        return random.random() < probability

    def by_date(low, high, gaps=0.25):
        return [None if maybe(gaps) else random.uniform(low, high) for _ in range(DATES)]

    terms = {
        "coupon_per": "period" if maybe() else "year",
        "knock_in_dates": KNOCK_IN_DATES,
        "strike": random.uniform(85, 105),
    }
    terms |= {"coupon": random.uniform(0, 0.15)} if maybe() else {"coupon_by_date": by_date(0, 0.15)}
    terms |= {"call_by_date": by_date(85, 110)} if maybe() else {"call_level": 102, "call_dates": 2}
    terms |= {"knock_in_level": 72} if maybe() else {"knock_in_by_date": by_date(60, 80)}
    if maybe():
        terms |= {"coupon_level": 85} if maybe() else {"coupon_level_by_date": by_date(70, 105)}
        terms["memory"] = maybe(0.7)
    elif maybe(0.7) and not issuer:
        terms |= {"lizard_by_date": by_date(81, 95), "lizard_coupon": 0.2 if maybe() else None}
    optional = [
        {"first_call": 1.0},
        {"premium_by_date": by_date(0, 0.2)},
        {"final_premium": 0.05},
        {"loss_gearing": random.uniform(0.5, 3)},
        {"capital_floor": random.uniform(0.3, 0.9)},
        {
            "participation": 0.7,
            "participation_by_date": by_date(80, 120),
            "participation_cap": 140 if maybe() else None,
        },
        {"payment_lag": 0.1} if maybe() else {"payment_dates": [2, 2, 2.1, 2.5]},
    ]
    terms |= {key: value for clause in optional if maybe(0.4) for key, value in clause.items()}
    if issuer:
        terms |= {
            "call_level": None,
            "call_dates": None,
            "call_by_date": [115 if maybe() else "issuer", "issuer", "issuer", None],
        }
        terms["knock_in_dates"] = [KNOCK_IN_DATES, "continuous", "maturity"][random.integers(3)]
    return terms


def note(terms, **more):
    return gb.Note(maturity=MATURITY, dates=DATES, **terms | more)


def values(terms, performances, rate):
    """Return the note's present value on each path.

    `performances` is in percent, with a row for each knock-in date and a column for each path.
    """

    def entry(key, by_date_key, date, missing):
        """Return a term on one date, from its list by date if it has one, or `missing` if it is not set."""
        given = terms[by_date_key][date] if terms.get(by_date_key) else terms.get(key)
        return missing if given is None else given

    is_phoenix, is_yearly = "memory" in terms, terms["coupon_per"] == "year"
    value = owed = 0
    live, clean, lowest = True, True, np.inf
    for date, period in enumerate(np.split(performances, DATES)):
        p, time = period[-1], MATURITY * (date + 1) / DATES
        clean = clean & (period > entry("knock_in_level", "knock_in_by_date", date, -np.inf)).all(axis=0)
        lowest = np.minimum(lowest, period.min(axis=0))
        figure, elapsed, paid = (
            100 * entry("coupon", "coupon_by_date", date, 0),
            time if is_yearly else date + 1,
            0,
        )
        accrued = 0 if is_phoenix else figure * elapsed
        if (level := entry("coupon_level", "coupon_level_by_date", date, None)) is not None:
            owed = owed + figure * elapsed / (date + 1)
            paid, owed = np.where(p >= level, owed, 0), np.where((p < level) & terms["memory"], owed, 0)

        is_open = time >= terms.get("first_call", 0) and (date % 2 == 1 or not terms.get("call_dates"))
        called = is_open & (p >= entry("call_level", "call_by_date", date, np.inf))
        escapes = lowest > entry("", "lizard_by_date", date, np.inf)
        strike = terms["strike"] / 100
        loss = terms.get("loss_gearing", 1 / strike) * np.maximum(strike - p / 100, 0)
        at_maturity = np.where(
            clean,
            100 + accrued + 100 * terms.get("final_premium", 0),
            100 * np.maximum(1 - loss, terms.get("capital_floor", 0)),
        )
        on_escape = 100 + (100 * terms["lizard_coupon"] * elapsed if terms.get("lizard_coupon") else accrued)
        repaid = np.select(
            [called, escapes],
            [100 + accrued + 100 * entry("", "premium_by_date", date, 0), on_escape],
            at_maturity,
        )
        rise = np.minimum(p, terms.get("participation_cap") or np.inf) - entry(
            "", "participation_by_date", date, np.inf
        )
        ends = called | escapes | (date == DATES - 1)
        paid = paid + ends * (repaid + terms.get("participation", 0) * np.maximum(rise, 0))
        paid_at = entry("", "payment_dates", date, time + terms.get("payment_lag", 0))
        value, live = value + live * np.exp(-rate * paid_at) * paid, live & ~ends
    return value
