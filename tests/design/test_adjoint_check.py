"""For every model and kind, each group of adjoint risks agrees with one bump in a random direction."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import gpu_barrier as gb
from cpu_fallback.backend import CpuBackend
from fixtures.custom_rule import SNOWBALL_RULE
from fixtures.smiles import cev, heston, local_vol, quotes
from gpu_barrier.cases.keys import MODELS as NAMED_MODELS
from gpu_barrier.cases.kinds import KINDS
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.risks.check import check_adjoint
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.market.inputs import Input, Kind, Room
from gpu_barrier.programs.adjoint.jumps import NotSmoothError
from tests.design.reverting_model import Reverting, RevertingStep

RATES, VOLS = gb.Curve([0.4, 2], [0.02, 0.04]), gb.Curve([0.3, 2], [0.22, 0.27])


def flat(assets, **terms):
    return {"spot": [100, 90][:assets], "rate": 0.03, "correlation": 0.4} | terms


def reverting(assets, kind=Reverting):
    return kind(**flat(assets, vol=[0.3, 0.4][:assets], speed=(1.0, 2.5)[:assets], fx_vol=0.12))


def skew(time, prices):
    return 0.2 + 0.02 * time + 0.1 / (1 + (prices / 100) ** 2)


MODELS = {
    "black-scholes": lambda assets: gb.BlackScholes(**flat(assets, vol=VOLS, rate=RATES, dividend=0.01)),
    "black-scholes, cash dividends": lambda assets: gb.BlackScholes(
        **flat(assets, vol=0.25, cash_dividends={0.4: 3})
    ),
    "bachelier": lambda assets: gb.Bachelier(**flat(assets, vol=22, drift=2)),
    "displaced": lambda assets: gb.Displaced(**flat(assets, vol=0.18, shift=30, dividend=0.01)),
    "cev": lambda assets: cev(assets, elasticity=-0.5),
    "local-vol": lambda assets: local_vol(assets, vol_surface=gb.Surface(quotes(3, 5))),
    "local-vol, a function": lambda assets: gb.LocalVol(**flat(assets, vol=[skew] * assets)),
    "heston": lambda assets: heston(assets, vol_of_vol=0.3),
    "heston, fitted": lambda assets: heston(
        assets, initial_variance=None, long_variance=None, vol_surface=gb.Surface(quotes(3, 5))
    ),
    "a model from outside": reverting,
}

LOW, HIGH, PAR = gb.Relative(0.8), gb.Relative(1.25), gb.Relative(1)
WALLS, ALWAYS = gb.Barrier(lower=LOW, upper=HIGH, dates=4), gb.Barrier(lower=LOW)
NOTE = {"maturity": 1, "dates": 3, "coupon": 0.08, "call_level": gb.Relative(1.05), "knock_in_level": LOW}
CONTRACTS = {
    "hit": (gb.Hit(WALLS, maturity=1), 2),
    "passage": (gb.Passage(gb.Barrier(lower=LOW, dates=3, monitoring="continuous"), maturity=1), 1),
    "vanilla": (gb.Vanilla(option="put", strike=PAR, maturity=1, payment_lag=0.1), 1),
    "barrier": (
        gb.BarrierOption(
            ALWAYS, knock="out", option="call", strike=PAR, basket="worst", rebate=2, maturity=1
        ),
        2,
    ),
    "touch": (gb.Touch(WALLS, knock="in", pays="asset", pay_at="hit", maturity=1), 1),
    "binary": (gb.Binary(levels=[95, 110], sides=["above", "below"], dates=2, maturity=1), 1),
    "first-exercise": (gb.FirstExercise(gb.Barrier(upper=110, dates=3), strike=100, maturity=1), 1),
    "lookback": (gb.Lookback(option="put", extreme=104, maturity=1), 1),
    "range": (gb.Range(WALLS, maturity=1), 2),
    "average": (gb.Average(option="call", strike=PAR, basket="arithmetic", dates=4, maturity=1), 2),
    "pyramid": (gb.Pyramid(corridors=[(90, 120), (70, 150)], payouts=[5, 2, 1], dates=3, maturity=1), 1),
    "everest": (gb.Everest(maturity=1), 2),
    "altiplano": (gb.Altiplano(WALLS, cash=9, basket="best", strike=PAR, maturity=1), 2),
    "note": (
        gb.Note(**NOTE, coupon_level=gb.Relative(0.9), memory=True, participation=0.3, knock_in_dates=6),
        2,
    ),
    "note, a lizard on a mean": (
        gb.Note(**NOTE, basket="arithmetic", lizard_by_date=[gb.Relative(0.9), None, None], knock_in_dates=6),
        2,
    ),
    "custom": (replace(SNOWBALL_RULE, dates=3, barrier=gb.Barrier(lower=80, dates=6)), 1),
}


@cache
def model_of(name, assets):
    return MODELS[name](assets)


def checks_of(contract, model):
    scheme = Scheme(steps=6)
    with collected_warnings():
        trade = on_steps(resolve(contract, model), model, scheme)
    plan = Plan(
        trade=trade, model=model, scheme=scheme, method=gb.MonteCarlo(), backend=CpuBackend(threads=1)
    )
    return list(check_adjoint(plan)), plan.size


def disagreeing(contract, model):
    """Return the checks that fail. New fits are not quite smooth in the market, which allows 1% for them."""
    checks, size = checks_of(contract, model)
    assert {input for check in checks for input in check.inputs} == dict(
        model.inputs(contract._maturity)
    ).keys()
    share = 1e-2 if model.is_fitted else 1e-3
    return [
        check for check in checks if abs(check.by_adjoint - check.by_bump) > share * check.size + 1e-6 * size
    ]


def pairs():
    """Yield every model with every kind. The quick run has each of both at least once."""
    for row, model in enumerate(MODELS):
        for column, kind in enumerate(CONTRACTS):
            yield pytest.param(
                model, kind, marks=() if column % len(MODELS) == row else pytest.mark.exhaustive
            )


@pytest.mark.parametrize(("model", "kind"), list(pairs()))
def test_each_group_of_risks_against_a_bump(model, kind):
    contract, assets = CONTRACTS[kind]
    assert disagreeing(contract, model_of(model, assets)) == []


def test_no_model_and_no_kind_is_left_out():
    assert NAMED_MODELS.keys() <= MODELS.keys()
    assert KINDS.keys() <= CONTRACTS.keys()


class BakedStep(RevertingStep):
    """This step has a planted fault: its decay is a constant of the code, and not a number in a table."""

    def __init__(self, decay, deviation, correlation, precision):
        super().__init__(np.ones_like(decay), deviation, correlation, precision)
        self.decay = float(decay[0, 0])

    def move(self, xp, path, normals, row):
        path.position = self.decay * path.position
        return super().move(xp, path, normals, row)


@dataclass(frozen=True, kw_only=True)
class Baked(Reverting):
    def step(self, walk, form):
        by_row = super().step(walk, form).table.by_row
        return BakedStep(by_row["decay"], by_row["deviation"], walk.correlation, form.precision)


@dataclass(frozen=True, kw_only=True)
class Misdeclared(Reverting):
    """This model has a planted fault: it says that `fx_vol` moves the first asset alone."""

    def inputs(self, maturity):
        yield from ((input, room) for input, room in super().inputs(maturity) if input.name != "fx_vol")
        yield Input.parameter("fx_vol", 0), Room(scale=self.fx_vol)

    def moved(self, input, by):
        return super().moved(input._replace(assets=()) if input.name == "fx_vol" else input, by)


def test_a_derivative_that_is_hidden_in_the_code_is_caught():
    failed = disagreeing(CONTRACTS["vanilla"][0], reverting(1, Baked))
    assert {input for check in failed for input in check.inputs} == {
        Input.parameter("speed", 0),
        Input.time(),
    }


def test_an_input_that_moves_more_assets_than_it_says_is_left_to_bumps():
    with pytest.raises(NotSmoothError, match="moves the numbers of another"):
        checks_of(CONTRACTS["everest"][0], reverting(2, Misdeclared))


def test_every_kind_of_input_that_is_differentiated_is_checked():
    listed = {input.kind for name in MODELS for input, _ in model_of(name, 2).inputs(1)}
    assert listed == set(Kind) - {Kind.QUOTE}
