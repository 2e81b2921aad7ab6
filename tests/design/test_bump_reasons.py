"""When simulated risks fall back to bumps, every form of the result says so, and why."""

import csv
import io

import pytest

import gpu_barrier as gb
from fixtures.products import market, phoenix
from fixtures.smiles import cev, heston
from tests.helpers import quietly, run

HIT = gb.Hit(gb.Barrier(lower=80, upper=120, dates=3), maturity=1)
COMMAND = "hit --spot 100,100 --vol 20% --correlation 0.5 --lower 90 --maturity 1 --dates 3 "
COMMAND += "--paths 1000 --backend cpu --greeks"


def counts_rises(date, own):
    own.count = own.count + date.xp.where(date.prices > 100, 1.0, 0.0)
    date.pay(own.count * own.count)


@pytest.mark.parametrize(
    ("contract", "model", "sampler", "reason"),
    [
        (gb.Payoff(lambda paths: paths.final[0], maturity=1), market(), "philox", "array code"),
        (phoenix(call_level="issuer"), market(), "philox", "issuer's call"),
        (HIT, gb.BlackScholes(spot=100, vol=1e-5), "philox", "too little vol"),
        (gb.Hit(gb.Barrier(lower=40, dates=3), maturity=1), market(), "importance", "importance sampling"),
        (gb.Hit(HIT.barrier, maturity=1, hit_side="upper"), market(), "philox", "hit_side"),
        (HIT, cev(vol=0.6), "philox", "reach zero"),
        (HIT, heston(vol_of_vol=2), "philox", "Feller"),
        (
            gb.Custom(counts_rises, dates=3, maturity=1, state={"count": 0.0}),
            market(),
            "philox",
            "not linear",
        ),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_each_obstacle_is_named(contract, model, sampler, reason):
    method = gb.MonteCarlo(paths=256, backend="cpu", sampler=sampler)
    assert reason in quietly(contract, model, method, greeks=True).bump_reason


def test_risks_from_the_adjoint_have_no_reason():
    assert "bump_reason" not in run(f"{COMMAND} --format json").json


def test_the_table_the_json_and_the_csv_give_the_reason():
    bumped = f"{COMMAND} --hit-needs all"
    reason = run(f"{bumped} --format json").json["bump_reason"]
    assert f"bumped because {reason}" in " ".join(run(bumped).out.split())
    as_csv, usual = (run(f"{each} --format csv") for each in (bumped, COMMAND))
    assert reason in " ".join(as_csv.err.split())
    assert next(csv.reader(io.StringIO(as_csv.out))) == next(csv.reader(io.StringIO(usual.out)))


def test_a_sweep_gives_the_reason_in_its_message(tmp_path):
    (tmp_path / "book.csv").write_text(
        "kind,spot,vol,lower,upper,hit_side,maturity,dates,method,backend,paths,greeks\n"
        "hit,100,20%,90,110,upper,1,3,mc,cpu,1000,true\n"
    )
    gb.sweep(tmp_path / "book.csv", tmp_path / "out.csv")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert row["status"] == "ok"
    assert row["message"].startswith("The risks were found by bumps, because hit_side")
