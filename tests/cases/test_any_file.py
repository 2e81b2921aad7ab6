"""No file, however broken, gives anything but a result or the input error."""

from contextlib import suppress

import pytest
from hypothesis import given, settings, strategies as st

import gpu_barrier as gb
from gpu_barrier.cases import attachments
from tests.cases.attached import inlined
from tests.cases.test_case_files import (
    CASE,
)

PIECES = [
    "kind",
    "hit",
    "spot",
    "vol",
    "lower",
    "maturity",
    "dates",
    "times",
    " = ",
    '"',
    "1",
    "0.5",
    "100",
    "%",
    "2027-01-04",
    *",;\t\n\n\n[]{}:-\0é",
]


contents = st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map(
    lambda parts: "".join(parts).encode()
)


@settings(max_examples=settings().max_examples * 5)
@given(
    st.sampled_from(
        [b"", b"PK\x03\x04", b"PAR1", b"\xff\xfe", CASE.encode(), b"kind,spot,vol,lower,maturity\n"]
    ),
    contents,
)
@pytest.mark.filterwarnings("ignore::gpu_barrier.BarrierWarning")
def test_any_file_gives_a_result_or_the_input_error(tmp_path_factory, start, content):
    folder = tmp_path_factory.getbasetemp()
    for key in attachments.KEYS:
        with suppress(gb.InputError):
            assert inlined(folder, key, start + content)
    with suppress(gb.InputError):
        assert gb.read_case(folder / "file.csv").model.assets
    with suppress(gb.InputError):
        assert not any(
            "fault in gpu-barrier" in failure for failure in gb.sweep(folder / "file.csv").failures
        )
