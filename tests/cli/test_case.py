"""These tests run the commands as a user does, and check output, warnings, refusals and exit statuses."""

import csv
import io
import subprocess
import sys

import pytest

import gpu_barrier as gb
from gpu_barrier.cases.kinds import KINDS
from tests.helpers import answer, python, run

ZOU = "hit --spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --terminal 95"
HIT = "hit --spot 100 --vol 0.2 --lower 90 --maturity 1"
CALL = "price barrier --knock out --option call --strike 100 --spot 100 --vol 0.2 --lower 90 --maturity 1"


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_the_example_in_each_help_runs(kind):
    command = f"price {kind.name}" if kind.is_price else kind.name
    assert "".join(kind.example.split()) in "".join(run(f"{command} --help").out.replace("\\", "").split())
    example = run(f"{command} {kind.example} --format json")
    assert example.json["value"] > 0
    assert example.err == ""


def test_help_lists_only_what_its_kind_takes():
    touch, vanilla = (" ".join(run(f"price {kind} --help").out.split()) for kind in ("touch", "vanilla"))
    assert "--pays cash|asset" in touch
    assert "equals target: cash, lower, upper, vol." in touch
    assert ("--correlation" in touch, "--correlation" in vanilla) == (True, False)


def test_the_three_formats_agree():
    fields = answer(ZOU)
    assert list(fields) == ["value", "error", "method"]
    assert (
        float(next(csv.DictReader(io.StringIO(run(f"{ZOU} --format csv").out)))["value"]) == fields["value"]
    )
    assert run(ZOU).out.split()[:2] == ["probability", "0.14847041233"]


def test_a_simulation_says_how_to_repeat_it():
    fields = answer(f"{ZOU} --method mc --backend cpu --paths 5e3 --seed 18446744073709551615")
    assert (fields["backend"], fields["paths"], fields["seed"]) == ("cpu", 5000, 2**64 - 1)


def test_a_passage_has_a_row_for_each_date():
    passage = "passage --spot 100 --vol 0.2 --times 3M,6M,1Y --upper-by-date none,110,105"
    passage += " --method mc --backend cpu --paths 1e4"
    rows = list(csv.DictReader(io.StringIO(run(f"{passage} --format csv").out)))
    assert [float(row["by_date"]) for row in rows] == answer(passage)["by_date"]
    assert [line.split()[0] for line in run(passage).out.splitlines()[-3:]] == ["0.25", "0.5", "1"]


def test_compare_lists_every_method_with_its_distance_from_the_best():
    fields = answer(f"{ZOU} --dates 5 --compare --backend cpu --paths 1e4")
    rows = {row["method"]: row for row in fields["comparison"]}
    assert list(rows) == ["exact", "mc", "mvn", "overshoot", "bgk"]
    assert rows["bgk"]["difference"] == answer(f"{ZOU} --dates 5 --method bgk")["value"] - fields["value"]
    assert "mc on cuda" in run(f"{HIT} --compare --paths 1e4").out


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("--vol 20% --rate 500bp", "--rate 0.05"),
        ("--maturity 12M", ""),
        ("--maturity 1/12", "--maturity 1m"),
        ("--maturity 2W", "--maturity 14D"),
        ("--spot 50 --initial 50 --lower 90%", ""),
        ("--spot 95 --initial 100 --lower 0.9 --levels-in performance", "--spot 95"),
        ("--upper none", ""),
        ("--rate 7% --dividend 2%", "--drift 5%"),
        ("--dates 2", "--times 6M,1Y"),
    ],
)
def test_two_spellings_of_one_case_give_one_value(written, plain):
    assert answer(f"{HIT} {written}")["value"] == pytest.approx(answer(f"{HIT} {plain}")["value"], abs=1e-15)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (f"{HIT} --lower 0.7", ["70%", "levels_in"]),
        (f"{HIT} --levels-in performance", ["90%"]),
        (f"{HIT} --rate 5", ["5%"]),
        (f"{HIT} --paths 1e6", ["paths", "mc"]),
    ],
)
def test_warnings_go_to_standard_error(arguments, words):
    done = run(f"{arguments} --format json")
    assert "value" in done.json
    assert done.err.startswith("Warning: ")
    assert all(word in done.err for word in words)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (f"{HIT} --vol -0.2", ["vol", "-0.2"]),
        (f"{HIT} --vol 31", ["31%", "0.31"]),
        (f"{HIT} --spot nan", ["spot", "nan"]),
        (f"{HIT} --spot 1e999", ["spot", "inf"]),
        (f"{HIT} --spot 0", ["spot", "above 0"]),
        (f"{HIT} --lower -5", ["lower", "-5"]),
        (f"{HIT} --upper 80", ["lower", "90", "80"]),
        (f"{HIT} --lower none", ["no barrier"]),
        (f"{HIT} --maturity 1x", ["maturity", "1x", "6M"]),
        (f"{HIT} --maturity 1/0", ["maturity"]),
        (f"{HIT} --times 0.5,0.25", ["times", "0.25"]),
        (f"{HIT} --times 0,1", ["today"]),
        (f"{HIT} --times 0.5,,1", ["times", "entry 2"]),
        (f"{HIT} --times 1,2", ["past maturity"]),
        (f"{HIT} --dates 1e9", ["dates", "100,000"]),
        (f"{HIT} --dates 2.5", ["dates", "whole"]),
        (f"{HIT} --dates 2 --times 1", ["dates and times"]),
        (f"{HIT} --terminal 0", ["terminal"]),
        (f"{HIT} --paths 1e14", ["paths"]),
        (f"{HIT} --paths 1,000,000", ["1000000"]),
        (f"{HIT} --seed -1", ["seed"]),
        (f"{HIT} --method magic", ["method", "exact"]),
        (f"{HIT} --method bgk", ["bgk", "exact", "mc"]),
        (f"{HIT} --times 0.1,1 --method overshoot", ["evenly", "exact", "mvn"]),
        (f"{HIT} --dates 99 --method mvn", ["64", "exact"]),
        (f"{HIT} --shift 5", ["shift", "displaced"]),
        (f"{HIT} --model displaced", ["shift is missing"]),
        (f"{HIT} --model displaced --shift 9 --rate 1% --method exact", ["grows", "mc"]),
        (f"{HIT} --model bachelier --dividend 1%", ["dividend", "drift"]),
        (f"{HIT} --vol-curve 1Y:20%", ["vol and vol_curve"]),
        (f"{HIT} --dates 3 --upper-by-date 110,120", ["upper_by_date", "2 levels for 3"]),
        (f"{HIT} --uper 120", ["--upper"]),
        ("hit --spot 100 --lower 80 --maturity 1 --vol-curve 6M:40%,1Y:10%", ["variance", "0.2828"]),
        ("hit --spot 100 --lower 80 --maturity 1", ["vol is missing"]),
        ("hit --spot 100 --lower 80 --vol 0.2", ["maturity is missing"]),
        (f"{CALL} --drift 5%", ["drift", "rate"]),
        (f"{CALL} --cash 5", ["cash", "pays"]),
        (f"{CALL} --knock in --rebate-at hit", ["rebate_at"]),
        (CALL.replace("--knock out", ""), ["knock is missing", "in or out"]),
        ("price touch --spot 1 --vol 0.2 --lower 0.9 --maturity 1 --knock out --pay-at hit", ["pay_at"]),
        ("price binary --spot 1 --vol 0.2 --times 1,2 --levels 1,1 --sides above", ["sides"]),
    ],
)
def test_refusals(arguments, words):
    done = run(arguments)
    assert (done.status, done.out) == (2, "")
    assert all(word in done.err.split("Error: ")[1] for word in words), done.err


@pytest.mark.parametrize(
    "build",
    [
        lambda: gb.BlackScholes(spot="100", vol=0.2),
        lambda: gb.BlackScholes(spot=100, vol=None),
        lambda: gb.Barrier(lower=90, dates=True),
        lambda: gb.Barrier(lower=90, touched="no"),
        lambda: gb.Hit(90, maturity=1),
        lambda: gb.evaluate(gb.BlackScholes(spot=100, vol=0.2), gb.Hit(gb.Barrier(lower=90), maturity=1)),
        lambda: gb.evaluate(
            gb.Hit(gb.Barrier(lower=90), maturity=1), gb.BlackScholes(spot=100, vol=0.2), "mc"
        ),
    ],
)
def test_bad_arguments_in_python_raise_input_error(build):
    with pytest.raises(gb.InputError):
        build()


def test_python_dash_m_runs_the_command():
    done = subprocess.run(
        [sys.executable, "-m", "gpu_barrier", *ZOU.split(), "--vol", "31"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (2, run(f"{ZOU} --vol 31").err)


def test_an_exact_answer_loads_nothing_heavy():
    code = "import sys; from gpu_barrier.cli import main; main(); print(*sys.modules)"
    loaded = set(python(code, *ZOU.split()).split())
    assert not loaded & {
        "numba",
        "llvmlite",
        "pandas",
        "cupy",
        "matplotlib",
        "rich",
        "scipy.stats",
        "scipy.optimize",
        "scipy.sparse",
    }
