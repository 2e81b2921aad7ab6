"""A list of holidays is read in whatever form people save it, and nothing in it is dropped in silence."""

import pytest

import gpu_barrier as gb
from tests.cases.attached import inlined


@pytest.mark.parametrize(
    "content",
    [
        "2027-01-01\n2027-03-26",
        "2027-01-01,2027-03-26",
        "20270101\n20270326",
        'date,name\n"Friday, January 1, 2027",New Year\nFri 26-Mar-27,Good Friday',
        "date,name,source\n2027-01-01,New Year,updated by ops\n2027-03-26,Good Friday,updated by ops",
        "2027-01-01,updated by ops\n2027-03-26,exchange",
        "from,to\n2027-01-01,\n2027-03-26,2027-03-26",
        "# Closed\n2027-01-01  # New Year\n\n2027-03-26\n",
        "Name;Datum\nNeujahr;01.01.2027\nKarfreitag;26.03.2027".encode("utf-16"),
        "date,name\r1 Jan 2027,Año Nuevo\r26/03/2027,Viernes Santo".encode("cp1252"),
    ],
)
def test_holidays(tmp_path, content):
    assert inlined(tmp_path, "holidays", content) == "2027-01-01,2027-03-26"


@pytest.mark.parametrize("second", ["03/04/2027", "2027-13-01", "Easter", "46450"])
def test_a_holiday_that_cannot_be_read_is_never_ignored(tmp_path, second):
    with pytest.raises(gb.InputError, match="row 2"):
        inlined(tmp_path, "holidays", f"2027-01-01\n{second}\n")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Closed days,2027-01-04\ndate,name\n2027-01-01,New Year\n2027-03-26,Good Friday", "row 1"),
        ("8 to 12 February,Spring Festival\n2027-01-01,New Year\n2027-03-26,Easter", "Spring"),
        ("Exported,2027-01-04\n2027-01-01\n2027-03-26", "row 1"),
        ("Feiertage 2027\nName;Datum\nNeujahr;01.01.2027\nKarfreitag;26.03.2027", "Feiertage"),
        ("holiday,reopens\n2027-01-01,2027-01-04\n2027-03-26,2027-03-29", "Not read: reopens"),
        ("date,checked\n2027-01-01,2026-06-01\n2027-03-26,2026-06-01", "Not read: checked"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, content, words):
    with pytest.warns(gb.BarrierWarning, match=words):
        assert inlined(tmp_path, "holidays", content) == "2027-01-01,2027-03-26"


@pytest.mark.parametrize(
    ("content", "right"),
    [
        ("Start Date,End Date\n2027-02-27,2027-03-01", "2027-02-27,2027-02-28,2027-03-01"),
        (
            "Holiday,2027,2028\nNew Year,2027-01-01,\nEaster,2027-03-26,2028-04-14",
            "2027-01-01,2027-03-26,2028-04-14",
        ),
    ],
)
def test_ranges_and_a_column_for_each_year(tmp_path, content, right):
    assert inlined(tmp_path, "holidays", content) == right


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("2027-01-01,2027-01-04\n2027-03-26,2027-03-29", "columns 1, 2"),
        ("NYSE,LSE\n2027-01-18,2027-03-29\n2027-02-15,2027-05-03", "columns 1, 2"),
        ("from,to\n2027-02-08,Feb 12", "'Feb 12'"),
        ("2027,2028\n2027-01-01,2028-01-03\n2027-03-26,April 14", "'April 14'"),
        ("from,to\n2027-03-26,2027-01-01", "goes forward"),
        ("Monday 26 March 2027", "is a Friday"),
    ],
)
def test_holidays_that_could_mean_two_things_are_refused(tmp_path, content, words):
    with pytest.raises(gb.InputError, match=words):
        inlined(tmp_path, "holidays", content)
