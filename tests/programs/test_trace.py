"""These tests check what a trace keeps and refuses, and that each operation is the same on every backend."""

import numpy as np
import pytest

import gpu_barrier as gb
from cpu_fallback.programs import Table
from fixtures.products import market, phoenix
from gpu_barrier.programs.code import code_of
from gpu_barrier.programs.parts import Rule
from tests.backends.walks import job_for, make_steps, positions
from tests.helpers import backend_for, pricers, to_host


class Written(Rule):
    """This rule runs the given function on each fixing date, with a small table for it to read."""

    def __init__(self, fix):
        self.fix = fix

    def table(self, dates):
        return Table(
            {"level": np.array([0.25])}, {"flag": np.asarray(True), "squares": np.arange(7.0)[None] ** 2}
        )

    def start(self, xp, own, date):
        own.total = 0.0


def every_operation(xp, own, path, date):
    x, low, high = path.position, xp.min(path.position), xp.max(path.position)
    floored, capped = xp.maximum(low, date.level), xp.minimum(high, date.level)
    return {
        "arithmetic": (2 - low) * (high + 1) / (3 + low * low) - -high,
        "comparisons": xp.double((low < 0) & (high >= date.level) | ~((low <= -1) | (high > 1)) & date.flag),
        "greater, with ties": floored > date.level,
        "at most, with ties": floored <= date.level,
        "less, with ties": capped < date.level,
        "at least, with ties": capped >= date.level,
        "functions": xp.exp(low) + xp.log(1 + high * high) + xp.sqrt(high - low),
        "choices": xp.where(low > -0.5, xp.minimum(high, 1.0), xp.maximum(low, -2.0)),
        "sums": xp.sum(x * xp.prod(xp.maximum(x - low, 0.5) / (1 + high - low))),
        "all": xp.all(x > -1),
        "any": xp.any(x > xp.sum(x) / 2),
        "each asset": x - high,
        "look up": xp.look_up(date.squares, xp.minimum(2 * (x - low), 6.0)),
    }


@pytest.mark.parametrize("assets", [1, 3, 12])
def test_every_operation(backend, assets):
    steps, paths = make_steps(2, assets, "float64"), range(70)
    x = positions(steps, paths)[-1]
    low, high = x.min(axis=0), x.max(axis=0)
    right = [
        (2 - low) * (high + 1) / (3 + low**2) + high,
        np.where((low < 0) & (high >= 0.25), True, (low > -1) & (high <= 1)),
        *(low > 0.25, low <= 0.25, high < 0.25, high >= 0.25),
        np.exp(low) + np.log1p(high**2) + (high - low) ** 0.5,
        np.where(low > -0.5, high.clip(None, 1), low.clip(-2)),
        x.sum(axis=0) * ((x - low).clip(0.5) / (1 + high - low)).prod(axis=0),
        low > -1,
        high > x.sum(axis=0) / 2,
        *(x - high),
        *np.floor(2 * (x - low)).clip(None, 6) ** 2,
    ]
    found = to_host(backend.recorder(job_for(steps, Written(every_operation), [1]))(paths))
    assert found == pytest.approx(np.array(right), abs=1e-12)


def code(contract, model):
    return code_of(pricers(contract, model, backend_for("numpy"))[0].job)


def test_contracts_that_differ_only_in_their_numbers_share_their_code():
    other = gb.BlackScholes(spot=[1, 2, 3], vol=0, rate=gb.Curve([1, 2], [0.1, 0]), correlation=0)
    changed = gb.Note(maturity=9, dates=5, coupon=0, coupon_level=gb.Relative(2), notional=1e6, touched=True)
    assert code(changed, other) == code(phoenix(), market(3))
    assert code(phoenix(), market(2)) != code(phoenix(), market(3))


def test_the_code_does_not_grow_with_the_assets_and_holds_nothing_unused():
    few, many = (code(phoenix(), market(assets)) for assets in (2, 64))
    assert few.step == many.step
    assert ["exp" in [node.operation for node in nodes] for nodes in (many.fix, many.last_fix)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("fix", "remedy"),
    [
        (lambda xp, own, path, date: {"x": 1.0 if xp.min(path.position) > 0 else 0.0}, "xp.where"),
        (lambda xp, own, path, date: {"x": path.survival == 1}, "no =="),
        (lambda xp, own, path, date: {"x": date.flag + date.flag}, "xp.double"),
        (lambda xp, own, path, date: {"x": 1 - date.flag}, "no integers"),
        (lambda xp, own, path, date: {"x": xp.sum(path.survival)}, "only one value"),
        (lambda xp, own, path, date: setattr(own, "other", 1.0), "never started"),
        (lambda xp, own, path, date: setattr(own, "total", path.prices), "must keep the dtype and the shape"),
    ],
)
def test_what_cannot_be_traced_is_refused(fix, remedy):
    with pytest.raises(TypeError, match=remedy):
        code_of(job_for(make_steps(2), Written(fix), [1]))


def test_two_parts_cannot_share_a_name():
    with pytest.raises(ValueError, match="both have a number called level"):
        Table({"level": np.ones(1)}) | Table(fixed={"level": 1})
