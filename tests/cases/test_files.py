"""Case files, matrices and holiday lists, as people save them."""

from contextlib import suppress

import pytest
from hypothesis import given, settings, strategies as st

import gpu_barrier as gb
from gpu_barrier.cases import attachments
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


def test_flags_override_the_file_and_its_other_ways_to_say_the_same(tmp_path):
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


def inlined(folder, key, content):
    (folder / "file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return attachments.inline(key, "file.csv", folder)


@pytest.mark.parametrize(
    "content",
    [
        "1,0.5,-0.25\n0.5,1,0\n-0.25,0,1",
        "1;0,5;-0,25\r\n0,5;1;0\r\n-0,25;0;1\r\n;;\r\n",
        "100 %\t50 %\t-25 %\n50 %\t100 %\t0 %\n\n-25 %\t0 %\t100 %".encode("utf-16"),
        "Correlations\n\n,A,B,C\nA,1,0.5,-0.25\nB,0.5,1,0\nC,-0.25,0,1",
        ",0,1,2\n0,1,0.5,-0.25\n1,0.5,1,0\n2,-0.25,0,1",
        "1\n0.5,1\n-0.25,0,1",
        '"1","0,5","-0,25"\n"0,5","1","0"\n"-0,25","0","1"',
    ],
)
def test_matrices(tmp_path, content):
    assert inlined(tmp_path, "correlation", content) == "1.0,0.5,-0.25;0.5,1.0,0.0;-0.25,0.0,1.0"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,0.5,0\n0.5,1,n/a\n0,0,1", "row 2, column 3"),
        ("1,0.5,0\n0.5,1,\n0,0,1", "empty"),
        ("x,0.5,0\n0.5,1,0\n0,0,1", "row 1"),
    ],
)
def test_faulty_matrices(tmp_path, content, words):
    with pytest.raises(gb.InputError, match=words):
        inlined(tmp_path, "correlation", content)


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
