"""Each backend's sums are those of its own paths' values, however it drops, pairs or shares them."""

import numpy as np
import pytest

import gpu_barrier as gb
from fixtures.products import CALL, market, phoenix
from gpu_barrier.programs.together import together
from tests.helpers import pricers, to_host

JOBS = {
    "knock-out": (CALL, 1),
    "note": (phoenix(knock_in_dates=30), 2),
    "called at once": (phoenix(call_level=gb.Relative(0.1)), 1),
    "continuous note": (phoenix(knock_in_dates="continuous"), 1),
    "passage": (gb.Passage(gb.Barrier(lower=90, dates=5, monitoring="continuous"), maturity=1), 1),
}


def assert_sums_of(sums, values, in_pairs):
    """Check the sums and the sums of squares against the values of the paths.

    The tolerance scales with the values' range, since a GPU's warp adds in float32, about its first sample.
    """
    samples = (values[:, 0::2] + values[:, 1::2]) / 2 if in_pairs else values
    spread, count = np.ptp(samples, axis=1), samples.shape[1]
    assert (
        np.abs(sums[0] / count - samples.mean(axis=1)) <= 1e-6 * spread + 1e-13 * np.abs(samples).max()
    ).all()
    squared_deviations = sums[1] - sums[0] ** 2 / count
    assert (
        np.abs(squared_deviations / count - samples.var(axis=1))
        <= 1e-6 * spread**2 + 1e-13 * (samples**2).max()
    ).all()


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("name", JOBS)
def test_sums_of_reports(backend, monkeypatch, name, antithetic):
    monkeypatch.setattr("cpu_fallback.samplers.CHUNK_BYTES", 1)
    contract, assets = JOBS[name]
    (pricer,) = pricers(contract, market(assets), backend, antithetic=antithetic)
    paths = range(2**32 - 100, 2**32 + (130 if backend.name == "cuda" else 4930))
    values = to_host(pricer.values(paths))
    assert_sums_of(backend.summer([pricer.job])(paths)[0], values, antithetic)
    assert_sums_of(backend.add_up(backend.to_device(values), antithetic), values, antithetic)


@pytest.mark.parametrize("name", ["knock-out", "note"])
def test_dropping_ended_paths_changes_no_value(backend, monkeypatch, name):
    monkeypatch.setattr("cpu_fallback.samplers.CHUNK_BYTES", 1)
    (contract, assets), paths = JOBS[name], range(300)
    (short,), (whole,) = (pricers(contract, market(assets), backend) for _ in range(2))
    values = to_host(short.values(paths))
    monkeypatch.setattr(type(whole.claim), "goes_on", lambda *_: True)
    assert np.array_equal(values, to_host(whole.values(paths)))


def test_sums_over_more_warps_than_one_slice_holds(backend):
    values = np.random.default_rng(0).normal(5, 1, (2, 2 * 256 * 32 + 34))
    assert_sums_of(backend.add_up(backend.to_device(values), False), values, False)


@pytest.mark.parametrize("notional", [1e-25, 100, 1e25])
def test_a_small_variance_about_a_mean_of_any_size(backend, notional):
    """The variance of this lognormal price is known to be 1e-12 times the square of its mean."""
    (pricer,) = pricers(gb.Everest(maturity=1, notional=notional), gb.BlackScholes(spot=1, vol=1e-6), backend)
    (total,), (squares,) = backend.summer([pricer.job])(range(2000))[0] / 2000
    assert total / notional == pytest.approx(1, abs=1e-7)
    assert np.sqrt(squares - total**2) / notional == pytest.approx(1e-6, rel=0.08)


def test_jobs_give_the_same_sums_together_as_alone(backend):
    contracts = [phoenix(), phoenix(strike=gb.Relative(0.8)), CALL, phoenix(call_level=gb.Relative(0.9))]
    contracts += [gb.Touch(CALL.barrier, knock=knock, maturity=0.2) for knock in ("in", "out")]
    jobs, paths = [pricers(each, market(), backend)[0].job for each in contracts], range(3, 200)
    for job, sums in zip(jobs, backend.summer(jobs)(paths), strict=True):
        assert np.array_equal(sums, backend.summer([job])(paths)[0])


def test_the_parts_of_a_contract_add_up_path_by_path(backend):
    corridors = [(gb.Relative(low), gb.Relative(1 / low)) for low in (0.85, 0.75, 0.6)]
    parts = pricers(
        gb.Pyramid(corridors=corridors, payouts=[9, 4, 2, 1], dates=6, maturity=1), market(2), backend
    )
    values = to_host(backend.recorder(together([part.job for part in parts]))(range(200)))
    assert values == pytest.approx(sum(to_host(part.values(range(200))) for part in parts), rel=1e-14)
    assert set((values[0] * np.exp(0.03)).round(9)) == {9, 4, 2, 1}
