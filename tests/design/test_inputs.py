"""An `Input` names any number of a market or a model, and moving it is the same as giving another number."""

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.smiles import heston, local_vol, quotes
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.parts.trade import after_moves
from gpu_barrier.market.inputs import Input, Move

TERMS = {
    "spot": (100.0, 80.0),
    "vol": (gb.Curve([1, 2], [0.25, 0.375]), 0.5),
    "rate": gb.Curve([1, 3], [0.125, 0.25]),
    "dividend": (0.0, 0.125),
    "correlation": ((1.0, 0.5), (0.5, 1.0)),
}


@pytest.mark.parametrize(
    ("input", "changed"),
    [
        (Input.spot(1), {"spot": (100.0, 80.125)}),
        (Input.vol(0), {"vol": (gb.Curve([1, 2], [0.375, 0.5]), 0.5)}),
        (Input.vol_pillar(0, 1), {"vol": (gb.Curve([1, 2], [0.25, 0.5]), 0.5)}),
        (Input.rate(), {"rate": gb.Curve([1, 3], [0.25, 0.375])}),
        (Input.rate_pillar(0), {"rate": gb.Curve([1, 3], [0.25, 0.25])}),
        (Input.dividend(0), {"dividend": (0.125, 0.125)}),
        (Input.correlation(1, 0), {"correlation": ((1.0, 0.625), (0.625, 1.0))}),
    ],
)
def test_a_move_of_the_market(input, changed):
    model = gb.BlackScholes(**TERMS)
    assert input in dict(model.inputs(maturity=1))
    assert model.moved(input, 0.125) == gb.BlackScholes(**TERMS | changed)


@pytest.mark.parametrize(("assets", "right"), [((1,), (0.25, 0.625)), ((), (0.375, 0.625))])
def test_a_move_of_a_parameter(assets, right):
    moved = heston(2, vol_of_vol=[0.25, 0.5]).moved(Input.parameter("vol_of_vol", *assets), 0.125)
    assert moved.vol_of_vol == right


@pytest.mark.parametrize(
    ("input", "rows"),
    [(Input.quote(0, 7), [7]), (Input.vol_pillar(0, 1), range(5, 10)), (Input.vol(0), range(15))],
)
def test_a_move_of_quotes_is_a_fit_to_other_quotes(input, rows):
    given = quotes(3, 5)
    others = [row | {"vol": row["vol"] + 0.004 * (number in rows)} for number, row in enumerate(given)]
    model, right = (local_vol(vol_surface=gb.Surface(each)) for each in (given, others))
    (vols,) = model.moved(input, 0.004).fitted_vols
    assert vols == pytest.approx(right.fitted_vols[0], abs=1e-9)
    assert (vols - model.fitted_vols[0])[rows[0]] > 0.002


def test_an_input_that_the_model_lacks_is_refused():
    with pytest.raises(ValueError, match="has the input"):
        gb.Bachelier(spot=0, vol=1).moved(Input.dividend(0), 0.01)


def test_two_moves_of_the_time_are_one():
    """The price stays inside its range, so three tenths of the cash have been earned."""
    model = gb.BlackScholes(spot=100, vol=0.2)
    trade = resolve(gb.Range(gb.Barrier(lower=90, upper=110), maturity=1), model)
    later, _ = after_moves(trade, model, [Move(Input.time(), 0.1), Move(Input.time(), 0.2)])
    assert (later.claim.accrued, later.claim.cash, later.maturity) == pytest.approx((0.3, 0.7, 0.7))


def test_theta_under_a_local_vol_function_for_each_asset():
    """Both functions are flat, so the first asset's put has the theta of Black and Scholes."""
    flat = [lambda time, prices: np.full_like(prices, 0.2)] * 2
    put = gb.BarrierOption(
        gb.Barrier(upper=1000, dates=1), knock="out", option="put", strike=100, basket="first", maturity=1
    )
    model = gb.LocalVol(spot=[100, 100], vol=flat, correlation=0.3)
    found = gb.evaluate(put, model, gb.MonteCarlo(paths=2**15, backend="cpu", steps=4), greeks=True)
    right = -100 * 0.2 / 2 * np.exp(-(0.1**2) / 2) / np.sqrt(2 * np.pi)
    assert abs(found.theta - right) <= 4.5 * found.theta_error < abs(right) / 4
