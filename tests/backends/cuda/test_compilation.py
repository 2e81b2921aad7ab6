"""NVRTC compiles the kernels with cuRAND's own header, for every GPU generation, within their budgets."""

from dataclasses import replace
from importlib.metadata import distributions

import pytest

from benchmarks import kernel_report, machine_code
from benchmarks.kernel_report import ARCHITECTURES, program
from fixtures.products import market, phoenix
from gpu_barrier.backends.cuda.source import compiler_options, for_program
from gpu_barrier.programs.code import code_of
from tests.compile_cache import on_disk
from tests.engines.test_against_each_other import CONTRACTS
from tests.helpers import backend_for, pricers

pytestmark = pytest.mark.emulated


QUICK = (
    "first hits",
    "pinned hits, 16 vols",
    "snowball",
    "snowball, Heston",
    "Phoenix, 10 assets",
    "Phoenix, 64 assets",
    "Sobol points",
    "sums of arrays",
    "sums of warps",
)
"""The kernels whose memory the quick run checks. They include each entry point, and both sizes of basket."""


@pytest.fixture(scope="module", autouse=True)
def shared_compiles():
    """Keep each compile on disk, since several tests ask for the same one."""
    tools = sorted(
        f"{each.name} {each.version}" for each in distributions() if each.name.startswith(("nvidia", "cupy"))
    )
    compiled = on_disk(
        machine_code.compiled,
        (tools, compiler_options()),
        key=lambda source, *rest: (source.text(), *rest),
    )
    with pytest.MonkeyPatch.context() as patch:
        for module in (machine_code, kernel_report):
            patch.setattr(module, "compiled", compiled)
        yield


@pytest.fixture(scope="module")
def kernels():
    return kernel_report.kernels()


def cost(kernel, architecture="sm_89"):
    return machine_code.compiled(kernel.source, kernel.name, architecture)


def architectures(*quick):
    """Return every architecture as a parameter, with all but the given ones left to the exhaustive run."""
    return [
        pytest.param(each, marks=() if each in quick else pytest.mark.exhaustive) for each in ARCHITECTURES
    ]


def assert_in_registers(kernels, architecture):
    found = {name: (kernel.assets, cost(kernel, architecture)) for name, kernel in kernels.items()}
    assert [name for name, (_, code) in found.items() if code.spilled_bytes] == []
    assert [name for name, (assets, code) in found.items() if bool(code.local_bytes) != (assets > 10)] == []


def test_a_spill_would_be_seen():
    """A block of 1,024 threads leaves each only 64 registers, which is too few for ten assets."""
    kernel = program(phoenix(), 10)
    constants = dict(kernel.source.constants) | {"threads": 1024}
    crowded = replace(kernel, source=replace(kernel.source, constants=tuple(constants.items())))
    assert cost(crowded).spilled_bytes > 0


def test_the_main_kernels_do_not_spill(kernels):
    assert_in_registers({name: kernels[name] for name in QUICK}, "sm_89")


@pytest.mark.exhaustive
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nothing_spills_and_only_large_baskets_take_local_memory(kernels, architecture):
    assert_in_registers(kernels, architecture)


@pytest.mark.parametrize("architecture", architectures(ARCHITECTURES[0], ARCHITECTURES[-1]))
def test_a_note_compiles_for_every_architecture(architecture):
    assert cost(program(phoenix(), 3), architecture).spilled_bytes == 0


@pytest.mark.parametrize("architecture", architectures("sm_89"))
def test_the_adjoint_of_a_note_compiles_for_every_architecture(architecture):
    assert cost(kernel_report.adjoint_kernel(phoenix(), market(3)), architecture).spilled_bytes == 0


def test_a_step_takes_at_most_30_instructions(kernels):
    first_hits = kernels["first hits"]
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
    code = machine_code.compiled(for_program(pricer.job, code_of(pricer.job)), "program", "sm_89")
    assert (code.spilled_bytes, code.local_bytes) == (0, 0)
