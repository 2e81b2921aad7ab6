"""Each row of a sweep gets the answer that it would get alone, whatever work it shares with others."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import gpu_barrier as gb
from gpu_barrier.backends.vector.backend import VectorBackend
from gpu_barrier.engines.exact import discrete
from gpu_barrier.sweeps import closed_form


def cells(*choices):
    return st.sampled_from(choices)


ROWS = st.fixed_dictionaries(
    {
        "kind": cells("hit", "barrier", "touch", "lookback"),
        "spot": cells("100", "90", "0"),
        "vol": cells("0", "0.2", "35%", "31"),
        "maturity": cells("0", "6M", "2"),
    },
    optional={
        "rate": cells("-2%", "0.05", "5"),
        "dividend": cells("3%", "nan"),
        "lower": cells("90", "70%", "0.7", "none"),
        "upper": cells("120", "89"),
    },
).flatmap(
    lambda row: {
        "hit": st.fixed_dictionaries({}, optional={"terminal": cells("95", "80"), "drift": cells("1%")}),
        "barrier": st.fixed_dictionaries(
            {"knock": cells("in", "Out"), "option": cells("call", "put"), "strike": cells("100", "130%")},
            optional={"rebate": cells("2")},
        ),
        "touch": st.fixed_dictionaries(
            {"knock": cells("in", "out")}, optional={"pay_at": cells("hit", "maturity"), "cash": cells("7")}
        ),
        "lookback": st.fixed_dictionaries(
            {"option": cells("call", "put"), "lower": cells(""), "upper": cells("")},
            optional={"strike": cells("95"), "extreme": cells("85", "110")},
        ),
    }[row["kind"]].map(lambda own: row | own)
)


@given(st.lists(ROWS, min_size=8, max_size=20))
def test_closed_forms_on_whole_columns_match_each_row_evaluated_alone(rows):
    columns, ordinary = (gb.sweep(rows, **extra).frame for extra in ({}, {"levels_in": "price"}))
    assert list(columns["status"]) == list(ordinary["status"])
    assert np.allclose(
        columns["value"].astype(float), ordinary["value"].astype(float), rtol=0, atol=1e-10, equal_nan=True
    )


def test_closed_forms_take_the_route_by_columns_unless_levels_in_is_given(monkeypatch):
    """Otherwise the test above would compare one route with itself."""
    seen, values = [], closed_form._values
    monkeypatch.setattr(closed_form, "_values", lambda *given: seen.append(values(*given)) or seen[-1])
    common = {"spot": 100, "vol": 0.2, "maturity": 1}
    rows = [
        common | {"kind": "hit", "lower": 90},
        common | {"kind": "barrier", "lower": 90, "knock": "in", "option": "put", "strike": 100},
        common | {"kind": "touch", "lower": 90, "knock": "in"},
        common | {"kind": "lookback", "option": "put"},
    ]
    ordinary = gb.sweep(rows, levels_in="price").frame["value"]
    assert seen == []
    gb.sweep(rows)
    assert sorted(np.concatenate(seen)) == pytest.approx(sorted(ordinary), abs=1e-10)


SHARING = {
    "pinned hits": (
        {"kind": "hit", "lower": 90, "method": "mc"},
        {"vol": [0.2, 0.3], "terminal": [92, 95, 120]},
        "pinned_hits",
    ),
    "free hits": (
        {"kind": "hit", "method": "mc", "rate": 0.05},
        {"vol": [0.2, 0.3], "upper": [101, 110, 150]},
        "pinned_hits",
    ),
    "prices": (
        {"kind": "barrier", "knock": "out", "vol": 0.2, "lower": 90, "method": "mc"},
        {"option": ["call", "put"], "strike": [95, 100, 105]},
        "_one_walk",
    ),
    "strikes": (
        {"kind": "barrier", "knock": "out", "vol": 0.2, "lower": 90},
        {"option": ["call", "put"], "strike": [95, 100, 105]},
        "_dates",
    ),
    "terminals": (
        {"kind": "hit", "vol": 0.2, "lower": 90},
        {"seed": [0], "terminal": [92, 95, 100, 105, 110, 120]},
        "_dates",
    ),
}


@pytest.mark.parametrize("name", SHARING)
def test_cells_share_their_work_and_keep_the_values_that_they_have_alone(monkeypatch, name):
    fixed, axes, shared = SHARING[name]
    case, calls = fixed | {"spot": 100, "maturity": 0.7, "dates": 7, "paths": 4000, "backend": "cpu"}, []
    owner = discrete if shared == "_dates" else VectorBackend
    work = getattr(owner, shared)
    monkeypatch.setattr(
        owner, shared, lambda *arguments, **options: calls.append(1) or work(*arguments, **options)
    )
    frame = gb.sweep(case | {"sweep": axes}).frame
    assert (len(frame), len(calls)) == (6, 1)
    for row in frame.to_dict("records"):
        own = case | {key: row[key] for key in axes if key != "seed"}
        assert gb.sweep(own).frame["value"][0] == row["value"]
        assert gb.read_case(own).evaluate().value == pytest.approx(
            row["value"], abs=1.5 / 4000 if shared == "pinned_hits" else 0
        )
