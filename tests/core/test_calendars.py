"""Calendar dates become times in years by the day count, the holidays and the rule for rolling."""

import datetime as dt

import pytest

import gpu_barrier as gb
from tests.helpers import answer, run

HIT = "hit --spot 100 --vol 0.2 --lower 90"
TODAY = "--valuation-date 2027-01-04"
NOTE = "price note --spot 95 --initial 100 --vol 0.25 --rate 3% --coupon 8%"
NOTE += " --call-level 100% --knock-in-level 70%"


def days(*texts):
    return [dt.date.fromisoformat(text) for text in texts]


@pytest.mark.parametrize(
    ("count", "years"), [("act/365f", 91 / 365), ("act/360", 91 / 360), ("business/252", 63 / 252)]
)
def test_day_counts(count, years):
    """The period is thirteen weeks long, and includes Good Friday and Easter Monday."""
    dated = answer(
        f"{HIT} {TODAY} --maturity 2027-04-05 --day-count {count} --holidays 2027-03-26,2027-03-29"
    )
    assert dated["value"] == answer(f"{HIT} --maturity {years!r}")["value"]


@pytest.mark.parametrize(
    ("roll", "right"),
    [
        ("following", "2027-08-02"),
        ("modified-following", "2027-07-30"),
        ("preceding", "2027-07-30"),
        ("none", "2027-07-31"),
    ],
)
def test_each_roll_of_a_saturday_at_the_end_of_a_month(roll, right):
    done = run(f"{HIT} {TODAY} --maturity 2027-07-31 --roll {roll} --format json")
    assert done.json["schedule"] == {"maturity": [right]}
    assert (right in done.err) == (roll != "none")


def test_schedules_from_rules_such_as_every_month():
    calendar = gb.Calendar("2026-12-31", holidays=["2026-12-25", "2027-01-01"])
    assert calendar.schedule("every month", "2027-04-15") == days(
        "2027-02-01", "2027-03-01", "2027-03-31", "2027-04-15"
    )
    assert calendar.schedule("every trading day", "2027-01-06") == days(
        "2027-01-04", "2027-01-05", "2027-01-06"
    )
    assert calendar.schedule("every 2W", "2027-01-28") == days("2027-01-14", "2027-01-28")
    assert answer(f"{HIT} --maturity 1 --dates quarterly")["value"] == pytest.approx(
        answer(f"{HIT} --maturity 1 --dates 4")["value"], abs=1e-13
    )


def test_the_new_york_stock_exchange_traded_on_252_days_of_2024():
    found = answer(
        f"{HIT} --valuation-date 2023-12-29 --maturity 2024-12-31 --dates 'every trading day' --exchange XNYS"
    )
    assert len(found["schedule"]["times"]) == 252
    assert "2024-06-19" not in found["schedule"]["times"]


@pytest.mark.parametrize("holidays", ["--holidays 2027-12-24", "--exchange XSHG"])
def test_running_past_the_known_holidays_gets_a_warning(holidays):
    assert (
        "past the known holidays" in run(f"{HIT} {TODAY} --maturity 2045-01-04 --dates yearly {holidays}").err
    )
    assert run(f"{HIT} {TODAY} --maturity 2027-12-01 --dates monthly --holidays 2027-12-24").err == ""


def test_past_dates_are_dropped_with_their_levels_and_curves_take_dates():
    terms = "passage --spot 100 --lower-by-date"
    dated = answer(
        f"{terms} 99,99,90,80 {TODAY} --dates 2026-12-01,2027-01-04,2027-03-18,2028-01-04 --vol-curve "
        "2027-03-18:20%,2028-01-04:30%"
    )
    assert dated.pop("schedule") == {"times": ["2027-03-18", "2028-01-04"]}
    assert dated == answer(f"{terms} 90,80 --times 73D,1Y --vol-curve 73D:20%,1Y:30%")


def test_a_live_note_accrues_from_its_start():
    dated = answer(f"{NOTE} {TODAY} --start 2026-06-15 --maturity 1Y --dates quarterly")
    assert dated["schedule"]["times"] == ["2026-09-15", "2026-12-15", "2027-03-15", "2027-06-15"]
    assert dated["cash_flows"][0] / dated["by_date"][0] == pytest.approx(100 + 8 * 273 / 365)
    assert [
        line[:10]
        for line in run(
            f"{NOTE} {TODAY} --start 2026-06-15 --maturity 1Y --dates quarterly"
        ).out.splitlines()[-2:]
    ] == ["2027-03-15", "2027-06-15"]


@pytest.mark.parametrize(
    "written",
    [
        "2027/03/24",
        "24.03.2027",
        "24/03/2027",
        "3/24/2027",
        "24-Mar-2027",
        "March 24, 2027",
        "2027-03-24 00:00:00",
    ],
)
def test_dates_that_can_mean_only_one_day(written):
    assert answer(f"{HIT} {TODAY} --maturity '{written}'")["schedule"] == {"maturity": ["2027-03-24"]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (f"{HIT} {TODAY} --maturity 03/04/2027", ["ambiguous", "2027-04-03", "2027-03-04"]),
        (f"{HIT} {TODAY} --maturity 2027-02-30", ["no such day"]),
        (f"{HIT} {TODAY} --maturity 46450", ["spreadsheet", "2027-03-04"]),
        (f"{HIT} {TODAY} --maturity 2026-06-01", ["before valuation_date"]),
        (f"{HIT} --maturity 2027-06-01", ["valuation_date is missing"]),
        (f"{HIT} --maturity 1 --dates daily", ["valuation_date"]),
        (f"{HIT} {TODAY} --times 2027-03-06,2027-03-07", ["must rise"]),
        (f"{HIT} {TODAY} --times 0.1,2027-06-01", ["mixes"]),
        (f"{HIT} {TODAY} --maturity 1 --dates monthly", ["must be dates"]),
        (f"{HIT} {TODAY} --maturity 1Y --dates monthly --exchange XNYZ", ["XNYS"]),
        (
            f"price range --spot 100 --vol 0.2 --lower 90 {TODAY} --times 2026-12-01,2027-06-01",
            ["1 of the dates in times has passed"],
        ),
    ],
)
def test_refusals(arguments, words):
    done = run(arguments)
    assert done.status == 2
    assert all(word in done.err for word in words), done.err
