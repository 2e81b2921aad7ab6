"""Every layout of a file of quotes gives the same smiles, or else a message that names what is wrong."""

import datetime as dt
import math
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpu_barrier as gb
from gpu_barrier.core.errors import collected_warnings
from tests.oracles import vanilla

TIMES, STRIKES, VOLS = [0.5, 0.5, 0.5, 1, 1], [180, 200, 220, 180, 200], [0.25, 0.22, 0.2, 0.24, 0.215]
LONG = "maturity,strike,vol\n" + "".join(
    f"{t},{k},{v}\n" for t, k, v in zip(TIMES, STRIKES, VOLS, strict=True)
)
SAME = {
    "plain": LONG,
    "other names": LONG.replace("maturity,strike,vol", "Tenor,Strike Price,Implied Vol"),
    "tenors and percentages": (
        "expiry,strike,vol\n6M,90%,25%\n6M,100%,22%\n6M,110%,20%\n1Y,90%,24%\n1Y,100%,21.5%\n"
    ),
    "percent in the header": (
        "expiry,strike (%),vol %\n6M,90,25\n6M,100,22\n6M,110,20\n1Y,90,24\n1Y,100,21.5\n"
    ),
    "moneyness": "vol,moneyness,maturity\n.25,.9,.5\n.22,1,.5\n.2,1.1,.5\n.24,.9,1\n.215,1,1\n",
    "decimal commas": LONG.replace(",", ";").replace(".", ","),
    "tabs and Windows line ends": LONG.replace(",", "\t").replace("\n", "\r\n"),
    "bid and ask": (
        "maturity,strike,bid_vol,ask_vol\n"
        ".5,180,.24,.26\n.5,200,.21,.23\n.5,220,.2,.2\n1,180,.2,.28\n1,200,.21,.22\n"
    ),
    "grid": ",180,200,220\n0.5,0.25,0.22,0.2\n1,0.24,0.215,\n",
    "ragged grid": "expiry,90%,100%,110%\n6M,25%,22%,20%\n1Y,24%,21.5%\n",
    "grid of moneyness": "expiry \\ moneyness,0.9,1,1.1\n0.5,0.25,0.22,0.2\n1,0.24,0.215,\n",
    "grid by strike": ",6M,1Y\n180,0.25,0.24\n200,0.22,0.215\n220,0.2,\n",
}
NAMED = {
    "read as percentages": re.sub(r",(0\.\d+)\n", lambda vol: f",{100 * float(vol[1]):g}\n", LONG),
    r"above the header: row 1 \('Vols": "Vols at the close\n" + LONG,
    r"hold no quote: row 7 \('Source": LONG + "Source: the desk\n",
    "columns were not read: volume": LONG.replace("vol\n", "vol,volume\n").replace("0.2\n", "0.2,7\n"),
    "zero or missing bid, ask or vol: rows 7, 8": LONG + "1,220,#N/A\n1,240,0\n",
    "having expired: row 7": LONG + "0,200,0.3\n",
    "too far from the money to have a value: row 7": LONG + "0.5,20,0.3\n",
    "a bid above the ask: row 7": SAME["bid and ask"] + "1,220,.22,.2\n",
    r"no part of the grid: row 1 \('Close'\), row 5": "Close\n" + SAME["grid"] + "Checked\n",
}
REFUSED = {
    "row 3: vol is '2O%'": LONG.replace("0.22\n", "2O%\n"),
    "row 4: vol is '-0.2'": LONG.replace("0.2\n", "-0.2\n"),
    "row 3: strike is '': fill it in": LONG.replace("0.5,200", "0.5,"),
    "row 3: vol is 22, and most are around 0.24": LONG.replace("0.22\n", "22\n"),
    "could be 3% or 300%": "maturity,strike,vol\n1,200,3\n",
    "row 2: maturity is '182': a plain number is in years": "maturity,strike,vol\n182,200,0.2\n",
    "row 2: expiry is '03/04/2027': that date is ambiguous": "expiry,strike,vol\n03/04/2027,200,0.2\n",
    "valuation_date is missing": "expiry,strike,vol\n2027-03-04,200,0.2\n",
    "write them like 90%": "maturity,strike,vol\n1,90,0.2\n1,100,0.2\n1,110,0.2\n",
    "two columns for vol": "maturity,strike,vol,iv\n1,200,0.2,0.3\n",
    "It needs the column vol": "maturity,strike,price\n1,200,12\n",
    "no quotes under its header": "maturity,strike,vol\n",
    "has no header": "1,200,0.2\n1,210,0.2\n",
    "nothing shows which side": ",0.9,1\n0.5,0.2,0.2\n1,0.2,0.2\n",
    "row 6 has 2 cells": LONG[:-7],
    "row 2: rate is '3': write 3%": "maturity,strike,vol,rate\n1,200,0.2,3\n",
    "row 4: the forward differs": "maturity,strike,vol,forward\n1,190,.2,201\n1,200,.2,201\n1,210,.2,210\n",
    "no quote that can be used": "maturity,strike,vol\n1,200,0\n",
}


def read(source, **keys):
    with collected_warnings() as warnings:
        model = gb.LocalVol(**{"spot": 200} | keys, vol_surface=gb.Surface(source))
    return model, " ".join(warnings)


def written(folder, text):
    (folder / "quotes.csv").write_bytes(text.encode())
    return folder / "quotes.csv"


def assert_right(model):
    (smiles,) = model.smiles
    found = sorted(zip(smiles.times, smiles.strikes, smiles.vols, strict=True))
    assert np.array(found) == pytest.approx(np.transpose([TIMES, STRIKES, VOLS]), rel=1e-12)


@pytest.mark.parametrize("name", SAME)
def test_layouts(tmp_path, name):
    model, warnings = read(written(tmp_path, SAME[name]))
    assert_right(model)
    assert warnings == ""


@pytest.mark.parametrize("warning", NAMED)
def test_what_is_not_used_is_named(tmp_path, warning):
    model, warnings = read(written(tmp_path, NAMED[warning]))
    assert_right(model)
    assert re.search(warning, warnings), warnings


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(tmp_path, message):
    with pytest.raises(gb.InputError, match=re.escape(message)):
        read(written(tmp_path, REFUSED[message]))


def test_frames_parquet_and_spreadsheets(tmp_path):
    frame = pd.DataFrame({"maturity": TIMES, "strike": STRIKES, "vol": VOLS})
    grid = frame.pivot(index="maturity", columns="strike", values="vol")
    frame.to_parquet(tmp_path / "quotes.parquet")
    book = openpyxl.Workbook()
    for row in ([None, 0.9, 1, 1.1], ["6M", 0.25, 0.22, 0.2], ["1Y", 0.24, 0.215]):
        book.active.append(row)
    for cell in (cell for row in book.active.iter_rows(min_col=2) for cell in row):
        cell.number_format = "0.0%"
    book.save(tmp_path / "quotes.xlsx")
    unnamed = grid.rename_axis(index=None, columns=None)
    for source in (frame, grid, grid.T, unnamed, tmp_path / "quotes.parquet", tmp_path / "quotes.xlsx"):
        model, warnings = read(source)
        assert_right(model)
        assert warnings == ""


def test_expiries_as_dates_follow_the_day_count(tmp_path):
    days = [dt.date(2027, 1, 4) + dt.timedelta(round(360 * time)) for time in TIMES]
    rows = [{"expiry": day, "strike": k, "vol": v} for day, k, v in zip(days, STRIKES, VOLS, strict=True)]
    surface = gb.Surface(rows, valuation_date=gb.Calendar("2027-01-04", day_count="act/360"))
    assert_right(gb.LocalVol(spot=200, vol_surface=surface))
    case = {"kind": "hit", "spot": 200, "lower": 150, "maturity": 1, "valuation_date": "2027-01-04"}
    for source in (rows, surface, pd.DataFrame(rows)):
        assert_right(gb.read_case(case, day_count="act/360", vol_surface=source).model)


def chain():
    """Return an option chain at a rate of 4% and a yield of 1%, with one zero bid and one stale quote.

    The bids and asks are a cent either side of the Black-Scholes prices.
    """
    rows = []
    for time in (0.25, 1):
        for strike in range(150, 260, 10):
            prices = {
                side: vanilla(side, 200, strike, 0.3 - strike / 2000, time, 0.04, 0.01)
                for side in ("call", "put")
            }
            two_way = {
                f"{side}_{key}": price + half
                for side, price in prices.items()
                for key, half in (("bid", -0.01), ("ask", 0.01))
            }
            rows.append({"maturity": time, "strike": strike} | two_way)
    rows[0]["put_bid"] = 0
    rows[13] |= {key: rows[13][key] + 3 for key in ("call_bid", "call_ask")}
    return rows


def test_put_call_parity_gives_the_rate_and_the_yield():
    model, warnings = read(chain())
    assert (model.rate.values, model.dividend[0].values) == (
        pytest.approx([0.04] * 2),
        pytest.approx([0.01] * 2),
    )
    assert model.smiles[0].vols == pytest.approx(0.3 - model.smiles[0].strikes / 2000, abs=1e-5)
    assert warnings.endswith("1 quote is left out, for a zero or missing bid, ask or vol: row 1.")


@pytest.mark.parametrize("column", [{"rate": 0.04}, {"discount": math.exp(-0.08)}])
def test_the_file_supplies_the_rate_and_yield_unless_the_case_gives_them(column):
    rows = [{"maturity": 2, "strike": 200, "vol": 0.2, "forward": 200 * math.exp(0.06)} | column]
    call = gb.Vanilla(option="call", strike=200, maturity=2)
    for given, rate, dividend, named in (
        ({}, 0.04, 0.01, ""),
        ({"rate": 0.04, "dividend": 0.01}, 0.04, 0.01, ""),
        ({"rate": 0}, 0, -0.03, "discount factor of 0.923116"),
        ({"dividend": 0}, 0.04, 0, "forward of 212.367"),
    ):
        model, warnings = read(rows, **given)
        assert gb.evaluate(call, model).value == pytest.approx(
            vanilla("call", 200, 200, 0.2, 2, rate, dividend), abs=1e-3
        )
        assert (named in warnings, bool(warnings)) == (True, bool(named))


def test_each_kind_of_arbitrage_is_named_by_its_row():
    vols = {(0.5, 90): 0.2, (0.5, 100): 0.26, (0.5, 110): 0.2, (1, 90): 0.1, (1, 100): 0.2, (1, 110): 0.35}
    rows = [{"maturity": time, "strike": strike, "vol": vol} for (time, strike), vol in vols.items()]
    found = [(each["row"], each["kind"]) for each in gb.fit(rows, spot=100).arbitrage]
    assert found == [(2, "butterfly"), (4, "calendar"), (6, "spread")]
