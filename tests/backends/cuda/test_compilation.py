"""NVRTC compiles the kernels with cuRAND's own header, for every GPU generation, within their budgets."""

import pytest

from benchmarks import kernel_report
from benchmarks.kernel_report import ARCHITECTURES, kernels, program
from benchmarks.machine_code import compiled
from fixtures.products import market, phoenix
from gpu_barrier.backends.cuda.source import for_program
from gpu_barrier.programs.code import code_of
from tests.engines.test_against_each_other import CONTRACTS
from tests.helpers import backend_for, pricers

pytestmark = pytest.mark.emulated


def cost(kernel, architecture="sm_89"):
    return compiled(kernel.source, kernel.name, architecture)


@pytest.mark.parametrize(
    "architecture",
    [each if each == "sm_89" else pytest.param(each, marks=pytest.mark.exhaustive) for each in ARCHITECTURES],
)
def test_nothing_spills_and_only_large_baskets_take_local_memory(architecture):
    found = {name: (kernel.assets, cost(kernel, architecture)) for name, kernel in kernels().items()}
    assert [name for name, (_, code) in found.items() if code.spilled_bytes] == []
    assert [name for name, (assets, code) in found.items() if bool(code.local_bytes) != (assets > 10)] == []


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_note_compiles_for_every_architecture(architecture):
    assert cost(program(phoenix(), 3), architecture).spilled_bytes == 0


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_adjoint_of_a_note_compiles_for_every_architecture(architecture):
    assert cost(kernel_report.adjoint_kernel(phoenix(), market(3)), architecture).spilled_bytes == 0


def test_a_step_takes_at_most_30_instructions():
    first_hits = kernels()["first hits"]
    assert 15 < kernel_report.step_cost(first_hits, cost(first_hits)) <= 30
    assert 20 < kernel_report.snowball_cost() <= 30


@pytest.mark.parametrize(("name", "most"), [("local vol", 50), ("Heston", 130)])
def test_a_step_under_a_volatility_model_keeps_to_its_budget(name, most):
    assert 30 < kernel_report.snowball_cost("sm_89", kernel_report.SMILES[name]) <= most


def test_a_term_of_a_large_correlation_matrix_takes_under_two_instructions():
    code = cost(program(phoenix(), 64))
    mixing = next(loop for loop in code.loops if code.count(loop, "FFMA") >= 64)
    assert code.count(mixing, "FFMA") == 64
    assert len(mixing) < 2 * 64


@pytest.mark.exhaustive
@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("assets", range(1, 11))
def test_no_note_on_up_to_ten_assets_spills(assets, precision):
    for dates in ("maturity", "continuous"):
        code = cost(program(phoenix(knock_in_dates=dates), assets, precision=precision))
        assert (code.spilled_bytes, code.local_bytes) == (0, 0)


@pytest.mark.exhaustive
@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("name", CONTRACTS)
def test_no_contract_on_one_asset_spills(name, precision):
    (pricer,) = pricers(CONTRACTS[name], market(), backend_for("numpy"), precision=precision)
    code = compiled(for_program(pricer.job, code_of(pricer.job)), "program", "sm_89")
    assert (code.spilled_bytes, code.local_bytes) == (0, 0)
