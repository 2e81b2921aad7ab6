"""The text of a flag or a cell is read as the value that it looks like, or else is refused."""

from contextlib import suppress
from dataclasses import fields

import pytest
from hypothesis import given, settings, strategies as st

import gpu_barrier as gb
from gpu_barrier.cases import values
from gpu_barrier.cases.keys import KEYS, METHODS, MODELS
from gpu_barrier.cases.kinds import KINDS

# These are the characters that UTF-8 can encode. Hypothesis takes seconds to find that out for itself.
characters = st.characters(exclude_categories=["Cs"])
texts = st.text(characters) | st.text("0123456789.,:;/%-+eE_ YMDbpnone", max_size=12)


@settings(max_examples=150)
@given(texts)
def test_any_text_gives_a_value_or_the_input_error(text):
    for key in KEYS.values():
        with suppress(gb.InputError):
            assert key.read(text) == key.read(f" {text} ")


@given(st.integers(-(10**6), 10**6))
def test_percentages_and_basis_points_are_the_decimals_they_look_like(count):
    assert values.number(f"{count}%") == float(f"{count}e-2")
    assert values.number(f"{count}bp") == float(f"{count}e-4")


def test_an_axis_is_inclusive_and_does_not_drift():
    assert values.axis("91:95.9:0.1") == tuple(tenths / 10 for tenths in range(910, 960))
    assert values.axis("45%:15%:-15%") == (0.45, 0.3, 0.15)


@pytest.mark.parametrize("text", ["nan", "inf", "1e", "0x10", "1 2", "", "1__0"])
def test_what_is_not_a_number(text):
    with pytest.raises(gb.InputError):
        values.number(text)


def test_every_argument_in_python_is_a_key():
    classes = [
        *METHODS.values(),
        *MODELS.values(),
        gb.Barrier,
        gb.Calendar,
        *(kind.contract for kind in KINDS.values()),
    ]
    assert {field.name for each in classes for field in fields(each) if field.init} - KEYS.keys() == {
        "barrier",
        "simulation",
        "grid",
    }
