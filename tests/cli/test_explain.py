"""These tests check how a note is shown: its terms in words, its picture, and its result in a notebook."""

from pathlib import Path

import pytest

import gpu_barrier as gb
from gpu_barrier.plots.course import figure_of
from tests.helpers import answer, run

NOTES = Path(__file__).parents[2] / "examples/notes"


def test_the_schedule_has_dates_payments_and_levels_as_prices():
    rows = answer(f"run {NOTES}/express.toml --explain")["schedule"]
    shown = [
        (row["date"], row["payment_date"], row["call_level"], row["call_pays"], row["knock_in_level"])
        for row in rows
    ]
    assert shown[0] == ("2028-03-03", "2028-03-10", [60], 109.8, None)
    assert shown[3] == ("2031-03-03", "2031-03-10", [51], 139.2, [39])


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("buffer", "it repays 100 less 1 for each point of P below 85%"),
        ("contingent-coupon", "knocks in if P is below the knock-in level at maturity"),
        ("premium-table", "0.05 for each point of P above"),
        ("callable-reverse-convertible", "issuer 100 always 1.063"),
        ("lizard", "297.5, 4420, 4165 105"),
        ("early-bird", "on any of 480 dates"),
        ("capped-bonus", "has not knocked in, it repays 380"),
    ],
)
def test_each_term_sheet_is_explained_without_being_priced(sheet, words, monkeypatch):
    monkeypatch.delattr(gb.Case, "evaluate")
    assert words in " ".join(run(f"run {NOTES}/{sheet}.toml --explain").out.split())


def test_only_a_note_is_explained():
    done = run(f"run {NOTES.parent}/live-note.toml --explain --compare")
    assert (done.status, "explain is for a note" in done.err) == (2, True)


def test_the_picture_has_the_payoff_at_maturity_and_dates():
    case = gb.read_case(NOTES / "express.toml")
    top, _, bottom = figure_of(case, case.evaluate()).axes
    (line,) = bottom.lines
    paid = dict(zip(line.get_xdata().round(2), line.get_ydata(), strict=True))
    assert [paid[0.5], paid[0.7], paid[1.2]] == pytest.approx([50, 139.2, 139.2], abs=0.6)
    assert "2029" in top.xaxis.get_major_formatter()(top.patches[1].get_center()[0])


def test_a_result_is_a_table_and_a_frame():
    result = gb.read_case(NOTES / "express.toml").evaluate()
    frame = result.to_frame()
    assert (tuple(frame.index), tuple(frame["by_date"]), tuple(frame["cash_flows"])) == (
        result.times,
        result.by_date,
        result.cash_flows,
    )
    assert result._repr_html_().count("<tr>") == 6 + 5
    with pytest.raises(gb.InputError, match="no figures by date"):
        gb.Result(value=1, error=0, method="exact").to_frame()


def test_the_help_groups_a_notes_terms():
    shown = run("price note --help").out
    assert (
        shown.index("Calls:")
        < shown.index("--first-call")
        < shown.index("Coupons:")
        < shown.index("Downside:")
    )
