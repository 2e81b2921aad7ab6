"""A case file is read in whatever form people save it, and a faulty one is refused with the reason."""

import pytest

import gpu_barrier as gb
from tests.helpers import answer, run

CASE = 'kind = "hit"\nspot = 100\nvol = 0.31\nlower = "90%"\nmaturity = "1M"\ndates = 12  # Zürich\n'
FLAGS = "hit --spot 100 --vol 0.31 --lower 90 --maturity 1M --dates 12"


@pytest.mark.parametrize(
    "content",
    [
        *(CASE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(
            CASE.replace(old, new).encode()
            for old, new in [
                ("\n", "\r"),
                ("0.31", '"31 %"'),
                ("0.31", "31%"),
                ("0.31", "0,31"),
                ("= 12", '= "12,0"'),
                ("vol ", "Vol\xa0"),
                ('"1M"', "1M"),
                ('"hit"', "“Hit”"),
            ]
        ),
    ],
)
def test_case_files(tmp_path, content):
    (tmp_path / "case.toml").write_bytes(content)
    assert answer(f"run {tmp_path}/case.toml") == answer(FLAGS)


def test_flags_override_the_file_even_where_it_uses_another_key(tmp_path):
    (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
    right = answer("hit --spot 95 --lower 90% --maturity 1M --times 1W,1M --vol-curve 1Y:20%")
    assert answer(f"run {tmp_path}/case.toml --spot 95 --times 1W,1M --vol-curve 1Y:20%") == right
    assert (
        gb.read_case(tmp_path / "case.toml", spot=95, times=["1W", "1M"], vol_curve=gb.Curve([1], [0.2]))
        .evaluate()
        .to_dict()
        == right
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("maturity", "maturty", ["maturty", "Did you mean maturity?"]),
        ("vol", "volatility", ["Did you mean vol?"]),
        ("dates = 12", "strike = 12", ["strike is not a term of a hit"]),
        ('"hit"', '"hti"', ["kind", "passage"]),
        ('kind = "hit"', "", ["kind is missing"]),
        ("spot = 100", 'spot = "1,250"', ["ambiguous", "1250"]),
        ("spot = 100", 'spot = "100,40"', ["ambiguous", "correlation"]),
        ("spot = 100", "spot = [100", ["not valid TOML", "line"]),
        ("spot = 100", "spot = 100\nSpot = 90", ["twice"]),
        ("dates = 12", "[sweep]\ndates = [1]", ["[sweep]"]),
    ],
)
def test_faulty_case_files(tmp_path, old, new, words):
    (tmp_path / "case.toml").write_text(CASE.replace(old, new), encoding="utf-8")
    done = run(f"run {tmp_path}/case.toml")
    assert done.status == 2
    assert all(word in done.err for word in words), done.err


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(300 * 10**6)
    assert "256 MB" in run(f"run {tmp_path}/huge.toml").err
