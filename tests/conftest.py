"""This module chooses which tests run, and sets up what they all share.

Tests marked `cuda` run on a real GPU if there is one, and on the emulator with --emulate. Those marked
`emulated` run only with --emulate, which runs nothing but these two groups. Those marked `exhaustive` run
only with --exhaustive, as in CI.
"""

import gc

import llvmlite
import pytest
from hypothesis import HealthCheck, settings

from gpu_barrier.backends.cuda.connect import NoGpuError, connect
from gpu_barrier.backends.vector import compiler
from tests import compile_cache
from tests.emulator.device import Emulator
from tests.helpers import backend_for

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1500)
settings.load_profile("seeded")

EMULATOR = pytest.StashKey[Emulator]()


def pytest_addoption(parser):
    parser.addoption("--emulate", action="store_true", help="run only the CUDA tests, on the emulator")
    parser.addoption("--exhaustive", action="store_true", help="run the slow tests and the full sweeps too")


def pytest_configure(config):
    config.addinivalue_line("markers", "cuda: needs a GPU or the emulator")
    config.addinivalue_line("markers", "emulated: needs the emulator, or CUDA's compiler")
    config.addinivalue_line("markers", "exhaustive: runs only with --exhaustive, as in CI")
    compiler.object_code = compile_cache.on_disk(compiler.object_code, llvmlite.__version__)
    if config.getoption("--emulate"):
        config.stash[EMULATOR] = Emulator(compile_cache.FOLDER)


def pytest_collection_modifyitems(config, items):
    emulating = config.getoption("--emulate")
    runs_cuda = emulating or _has_gpu()

    def wanted(item):
        if item.get_closest_marker("exhaustive") and not config.getoption("--exhaustive"):
            return False
        if item.get_closest_marker("emulated"):
            return emulating
        return runs_cuda if item.get_closest_marker("cuda") else not emulating

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


def pytest_collection_finish():
    """Spare the garbage collector from scanning the imported modules and the collected tests ever again."""
    gc.freeze()


def pytest_sessionfinish(session):
    """Fail the run if any test was skipped. None is skipped on purpose, so a skip is a missing check."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def _has_gpu():
    try:
        return bool(connect())
    except NoGpuError:
        return False


@pytest.fixture(autouse=True)
def emulator(request):
    """Yield the emulator, or None without --emulate, and fail the test if it left a fault unreported."""
    emulator = request.config.stash.get(EMULATOR, None)
    yield emulator
    if emulator:
        emulator.runs_kernels = True
        emulator.check()


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def backend_name(request):
    return request.param


@pytest.fixture(params=["numpy", "numba", pytest.param("cuda", marks=pytest.mark.cuda)])
def backend(request):
    return backend_for(request.param)
