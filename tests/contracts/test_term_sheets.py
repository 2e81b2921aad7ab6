"""These tests check each product in examples/notes against its term sheet, written in plain numpy.

Each valuation is named after its file, and returns the present value on each path.
"""

from pathlib import Path

import numpy as np
import pytest

import gpu_barrier as gb
from tests.engines.selection import cases
from tests.oracles import vanilla

FOLDER = Path(__file__).parents[2] / "examples/notes"
PATHS = 2**16


def walk(times, vols, drift, correlation=0.0, paths=PATHS):
    """Yield each date's performances in turn, with shape (assets, paths)."""
    random, vols = np.random.default_rng(1), np.array(vols)[:, None]
    factor = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(len(vols)))
    logs = np.zeros((len(vols), paths))
    for step in np.diff(times, prepend=0):
        logs = (
            logs
            + (drift - vols**2 / 2) * step
            + vols * step**0.5 * (factor @ random.standard_normal(logs.shape))
        )
        yield np.exp(logs)


def worst(*arguments, **options):
    return (each.min(axis=0) for each in walk(*arguments, **options))


def buffer():
    value, live = 0, True
    for month, p in enumerate(worst(np.arange(1, 37) / 12, [0.18, 0.24], 0.026, 0.8), 1):
        called = (p >= 1) & (month >= 12)
        repaid = 100 * called if month < 36 else 100 - 100 * np.maximum(0.85 - p, 0)
        value, live = (
            value + live * np.exp(-0.04 * month / 12) * (6.2 / 12 * (p >= 0.85) + repaid),
            live & ~called,
        )
    return value


def contingent_coupon():
    value, live = 0, True
    for month, p in enumerate(worst(np.arange(1, 25) / 12, [0.3, 0.34, 0.26], 0.03, 0.55), 1):
        called = (p >= 1) & (month % 3 == 0)
        repaid = 100 * called if month < 24 else np.where(p < 0.65, 100 * p, 100)
        value, live = (
            value + live * np.exp(-0.04 * month / 12) * (1.104 * (p >= 0.7) + repaid),
            live & ~called,
        )
    return value


def premium_table():
    value, live = 0, True
    for year, p in enumerate(worst(np.arange(1, 8), [0.29], 0.032, paths=2**20), 1):
        premium = 0.16 + 0.04 * year
        otherwise = 0 if year < 7 else np.where(p > 0.8, 1, p)
        paid = 100 * np.where(p >= 1, 1 + premium + 0.05 * np.maximum(p - 1 - premium, 0), otherwise)
        value, live = value + live * np.exp(-0.038 * (year + 7 / 365)) * paid, live & (p < 1)
    return value


def callable_reverse_convertible():
    """Value the note on weekly steps, with a regression on polynomials for the issuer's call.

    Broadie, Glasserman and Kou's shift of the level stands in for continuous monitoring.
    """
    vols, quarters, clean = np.array([0.17, 0.2, 0.19]), [], True
    levels = 0.59 * np.exp(0.5826 * vols / 52**0.5)[:, None]
    for week, each in enumerate(walk(np.arange(1, 157) / 52, vols, -0.01, 0.6), 1):
        clean = clean & (each > levels).all(axis=0)
        quarters += [(np.sort(each, axis=0), clean)] * (week % 13 == 0)
    value = np.where(clean, 100, 100 * np.minimum(quarters[-1][0][0], 1))
    for quarter in range(12, 0, -1):
        each, clean = quarters[quarter - 1]
        if 4 <= quarter < 12:
            capped = np.minimum(each, 1.4)
            terms = np.array(
                [*(capped[0] ** power for power in range(6)), capped[1], capped[0] * capped[1]]
            ).T
            for group in (clean, ~clean):
                worth = terms[group] @ np.linalg.lstsq(terms[group], value[group])[0]
                value[group] = np.where(worth > 100, 100, value[group])
        value = (value + 1.063) * np.exp(-0.005 / 4)
    return value * np.exp(-0.005 * 7 / 365)


def lizard():
    value, live, lowest, levels = 0, True, 1, iter([0.95, 0.9, 0.85, 0.85, 0.8, 0.75])
    for day, p in enumerate(worst(np.arange(1, 757) / 252, [0.24, 0.2, 0.22], 0.01, 0.6, paths=2**15), 1):
        lowest, years = np.minimum(lowest, p), day / 252
        if day % 126 == 0:
            ends = (p >= next(levels)) | (lowest > {126: 0.85, 252: 0.8, 756: 0.5}.get(day, np.inf))
            paid = np.where(ends, 100 + 10 * years, 100 * p * (day == 756))
            value, live = value + live * np.exp(-0.03 * years) * paid, live & ~ends
    return value


def early_bird():
    value, live, clean = 0, True, True
    for day, p in enumerate(worst(np.arange(1, 481) / 240, [0.22], -0.04), 1):
        clean, years = clean & (p >= 0.75), day / 240
        if day % 20 == 0:
            ends = (p >= 1) | (clean & (day == 480))
            paid = np.where(ends, 100 + (18 if years <= 1 else 5) * years, 100 * p * (day == 480))
            value, live = value + live * np.exp(-0.02 * years) * paid, live & ~ends
    return value


def express():
    """Value the note on its adjusted dates: 3 March 2029 is a Saturday, and 3 March 2030 a Sunday.

    The payment lag of five business days is always a week.
    """
    times, value, live = np.array([366, 733, 1097, 1461]) / 365, 0, True
    sheet = zip(times, [1, 0.95, 0.9, 0.65], [109.8, 119.6, 129.4, 139.2], strict=True)
    for (time, level, amount), p in zip(sheet, worst(times, [0.28], -0.005, paths=2**20), strict=True):
        paid = np.where(p >= level, amount, 100 * p * (time > 4))
        value, live = value + live * np.exp(-0.025 * (time + 7 / 365)) * paid, live & (p < level)
    return value


def capped_bonus():
    """Value the note as 380 less a down-and-in put, which by reflection is a few vanillas and digitals."""

    def below_the_barrier(spot):
        put = [vanilla("put", spot, 22000 + shift, 0.21, 1.5, 0.025) for shift in (-0.01, 0, 0.01)]
        return put[1] + 16000 * (put[2] - put[0]) / 0.02

    image = 22000**2 / 33000
    above = vanilla("put", image, 38000, 0.21, 1.5, 0.025) - below_the_barrier(image)
    knock_in = below_the_barrier(33000) + (22000 / 33000) ** (2 * 0.025 / 0.21**2 - 1) * above
    return np.full(2, (380 * np.exp(-0.025 * 1.5) - knock_in / 100) * np.exp(-0.025 * 7 / 365))


SHEETS = [
    buffer,
    contingent_coupon,
    premium_table,
    callable_reverse_convertible,
    lizard,
    early_bird,
    express,
    capped_bonus,
]


@pytest.mark.filterwarnings("ignore:The bias from")
@pytest.mark.parametrize(
    "valuation", cases(SHEETS, quick=set(SHEETS) - {callable_reverse_convertible, lizard})
)
def test_each_sheet(valuation):
    path = FOLDER / f"{valuation.__name__.replace('_', '-')}.toml"
    found, values = gb.read_case(path, paths=2**18, backend="cpu").evaluate(), valuation()
    error = np.hypot(found.error, values.std() / len(values) ** 0.5)
    assert found.value == pytest.approx(values.mean(), abs=4.5 * error + (found.bias or 0) + 1e-6)
    assert len(path.read_text().splitlines()) < 30


def test_no_sheet_is_left_out():
    assert len(list(FOLDER.iterdir())) == len(SHEETS)
