"""Holiday lists as people save them."""

import pytest

import gpu_barrier as gb
from tests.cases.attached import inlined


@pytest.mark.parametrize(
    "content",
    [
        "2027-01-01\n2027-03-26",
        "# Closed\n2027-01-01  # New Year\n\n2027-03-26\n",
        "Feiertage 2027\nName;Datum\nNeujahr;01.01.2027\nKarfreitag;26.03.2027".encode("utf-16"),
        "date,name\r1 Jan 2027,Año Nuevo\r26/03/2027,Viernes Santo".encode("cp1252"),
    ],
)
def test_holidays(tmp_path, content):
    assert inlined(tmp_path, "holidays", content) == "2027-01-01,2027-03-26"


@pytest.mark.parametrize("second", ["03/04/2027", "2027-13-01", "Easter", "46450"])
def test_a_holiday_that_cannot_be_read_is_never_passed_over(tmp_path, second):
    with pytest.raises(gb.InputError, match="row 2"):
        inlined(tmp_path, "holidays", f"2027-01-01\n{second}\n")
