"""These tests make CUDA fail in each way that it can, and check what the user is then told."""

import os
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

import gpu_barrier as gb
from gpu_barrier.answers import doctor
from gpu_barrier.backends.cuda import connect as connecting, source
from gpu_barrier.backends.cuda.connect import connect
from tests.helpers import answer, python, run

HIT = "hit --spot 100 --vol 31% --lower 90 --maturity 1M --dates 21 --method mc --paths 1001"
GRID = {"kind": "touch", "knock": "in", "spot": 100, "lower": 90, "maturity": 1, "dates": 3, "method": "mc"}
GRID |= {"paths": 64, "sweep": {"vol": [0.1, 0.2, 0.3]}}


@pytest.fixture
def afresh():
    """Forget the connection and the compiled kernels, before the test and after it."""
    from gpu_barrier.backends.cuda import kernels

    def forget():
        connecting.forget()
        kernels._compiled.cache_clear()

    forget()
    yield
    forget()


def no_cupy(monkeypatch, emulator):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(connecting, "suitable_extra", lambda: "cuda12")


def old_driver(monkeypatch, emulator):
    monkeypatch.setattr("cupy.cuda.runtime.driverGetVersion", lambda: 11080)


def no_headers(monkeypatch, emulator):
    monkeypatch.setattr("cuda.pathfinder.find_nvidia_header_directory", lambda name: None)


def no_compiler(monkeypatch, emulator):
    from cuda.pathfinder import DynamicLibNotFoundError

    def fail(*_):
        raise DynamicLibNotFoundError('Failure finding "libnvrtc.so"')

    monkeypatch.setattr("cupy.RawKernel", fail)


def rewritten(old, new):
    """Return a function that plants a fault in the kernels, by replacing `old` with `new` in their source."""

    def spoil(monkeypatch, emulator):
        read = source._read
        monkeypatch.setattr(source, "_read", lambda part: read(part).replace(old, new))

    return spoil


def no_memory(monkeypatch, emulator):
    monkeypatch.setattr(emulator, "free_bytes", 100)


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
@pytest.mark.parametrize(
    ("spoil", "cause", "remedy"),
    [
        (no_cupy, "CuPy is not installed", "pip install '.[cuda12]'"),
        (old_driver, "supports CUDA 11.8", "Update the driver"),
        (no_headers, "headers were not found", "cuda13 extra"),
        (no_compiler, "libnvrtc", "pip install"),
        (rewritten("curand_Philox4x32_10(", "absent("), "did not compile", "fresh environment"),
        (rewritten("path, path >> 32", "path, 0"), "self-test: its Philox words", "backend cpu"),
        (rewritten("__sinf", "__cosf"), "self-test: its normals", "backend cpu"),
        (rewritten("survived += alive", "survived += 0"), "self-test: its hit counts", "backend cpu"),
        (rewritten("sum += total", "sum -= total"), "self-test: its prices", "backend cpu"),
        (rewritten("apart = WARP / 2", "apart = WARP / 4"), "self-test: its prices", "backend cpu"),
        (rewritten("group.shift();", ";"), "self-test: its prices", "backend cpu"),
        (no_memory, "out of memory", "Close other programs"),
    ],
)
def test_each_failure_names_its_remedy_and_only_auto_falls_back(monkeypatch, emulator, spoil, cause, remedy):
    spoil(monkeypatch, emulator)
    refused, fallen, report = run(f"{HIT} --backend cuda"), run(f"{HIT} --format json"), answer("doctor")
    assert (refused.status, refused.out) == (1, "")
    assert fallen.json["backend"] == report["auto"] == "cpu"
    assert fallen.err.startswith("Warning: Simulating on the CPU")
    for message in (refused.err, fallen.err, report["backends"][0]["detail"]):
        assert cause in message
        assert remedy in message


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
@pytest.mark.parametrize(
    ("call", "cause"), [("driverGetVersion", "No NVIDIA driver"), ("getDeviceCount", "sees no GPU")]
)
def test_with_no_gpu_auto_falls_back_without_a_warning(monkeypatch, call, cause):
    monkeypatch.setattr(f"cupy.cuda.runtime.{call}", lambda: 0)
    fallen = run(f"{HIT} --format json")
    assert (fallen.json["backend"], fallen.err) == ("cpu", "")
    assert cause in run(f"{HIT} --backend cuda").err


@pytest.mark.emulated
def test_running_out_of_memory_in_a_payoff_names_its_remedy(monkeypatch, emulator):
    connect()
    monkeypatch.setattr(
        emulator, "free_bytes", 5000
    )  # The tables fit in this, but the recorded paths do not.
    option = gb.Payoff(lambda paths: paths.final[0], dates=4, maturity=1)
    with pytest.raises(gb.BackendError, match="out of memory"):
        gb.evaluate(option, gb.BlackScholes(spot=100, vol=0.3), gb.MonteCarlo(paths=1000, backend="cuda"))


@pytest.mark.emulated
def test_doctor_notices_a_wrong_price(monkeypatch):
    """Only a published value can expose a wrong payoff, since the GPU and the CPU share its code."""
    # The wrong price ends the examination before the delta is read, and emulating the delta is slow.
    simulate = doctor.simulate
    monkeypatch.setattr(doctor, "simulate", lambda *given, risks, **more: simulate(*given, **more))
    monkeypatch.setattr("gpu_barrier.contracts.parts.legs.amount_due", lambda xp, price, leg: price)
    assert ["a price of 4.907" in each.detail and not each.works for each in gb.diagnose()] == [True, True]


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
def test_other_gpus_are_used_when_gpu_0_is_full(monkeypatch, emulator):
    monkeypatch.setattr(emulator, "full_devices", {0})
    tries, connecting_to = [], connecting._connect
    monkeypatch.setattr(connecting, "_connect", lambda device: tries.append(device) or connecting_to(device))
    assert list(gb.sweep(GRID, devices=[1]).frame["backend"]) == ["cuda"] * 3
    with pytest.warns(gb.BarrierWarning, match="GPU 0 is left out.*out of memory"):
        assert list(gb.sweep(GRID).frame["status"]) == ["ok"] * 3
    alone = run(f"{HIT} --format json")
    assert (alone.json["backend"], "GPU 0 is left out" in alone.err) == ("cuda", True)
    assert tries == [1, 0]


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
def test_a_failure_is_remembered_for_a_while(monkeypatch, emulator):
    with monkeypatch.context() as meanwhile:
        meanwhile.setattr(emulator, "full_devices", {0})
        with pytest.raises(gb.BackendError):
            connect()
    with pytest.raises(gb.BackendError, match="out of memory"):
        connect()
    monkeypatch.setattr(connecting, "RETRY_AFTER", 0)
    assert connect().device.id == 0


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
def test_gpu_0_gets_no_context_from_work_on_gpu_1(emulator):
    import cupy

    emulator.contexts.clear()
    fresh = threading.Thread(target=lambda: gb.sweep(GRID, devices=[1]))
    fresh.start()
    fresh.join()
    assert emulator.contexts == {1}

    cupy.cuda.Device(0).use()  # A thread that was using a GPU gets it back.
    connect(1).draws(0, range(4), "float32")
    assert cupy.cuda.runtime.getDevice() == 0


@pytest.mark.emulated
def test_a_forked_child_is_told_to_spawn(monkeypatch):
    connect()
    child = os.getpid() + 1
    monkeypatch.setattr(os, "getpid", lambda: child)
    refused, fallen = run(f"{HIT} --backend cuda"), run(f"{HIT} --format json")
    assert "spawn" in refused.err
    assert "driver" not in refused.err
    assert (fallen.json["backend"], "forked" in fallen.err) == ("cpu", True)


@pytest.mark.emulated
@pytest.mark.usefixtures("afresh")
def test_on_windows_a_path_that_is_not_ascii_is_named(monkeypatch, emulator):
    from gpu_barrier.backends.cuda import failures

    rewritten("curand_Philox4x32_10(", "absent(")(monkeypatch, emulator)
    monkeypatch.setattr(failures, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(failures, "tempfile", SimpleNamespace(gettempdir=lambda: "C:/Users/Jäckel/Temp"))
    with pytest.raises(gb.BackendError, match="not ASCII, as C:/Users/Jäckel/Temp is"):
        connect()


@pytest.mark.emulated
def test_cub_is_off_for_a_users_payoff_and_only_then():
    import cupy

    def payoff(paths):
        seen.append((cupy._core.get_routine_accelerators(), cupy._core.get_reduction_accelerators()))
        return paths.xp.mean(paths.prices, axis=(0, 1))

    seen = []
    cupy._core.set_routine_accelerators(["cub"])
    try:
        mean = gb.Payoff(payoff, dates=2, maturity=1)
        result = gb.evaluate(mean, gb.BlackScholes(spot=100, vol=0), gb.MonteCarlo(paths=64, backend="cuda"))
        assert len(cupy._core.get_routine_accelerators()) == 1
    finally:
        cupy._core.set_routine_accelerators([])
    assert (result.value, seen) == (100, [([], [])])


IN_A_NEW_PROCESS = """
import os
from gpu_barrier.backends.cuda import settings
from tests.emulator.device import Emulator

settings.before_import()  # connect() would call this too late, since the emulator imports CuPy.
Emulator(os.environ["CUPY_CACHE_DIR"])
from gpu_barrier.backends.cuda.connect import connect
print(connect().name)
"""


@pytest.mark.emulated
def test_a_cache_that_is_damaged_or_cannot_be_written_costs_only_a_compile(tmp_path):
    def connects(folder):
        variables = os.environ | {"CUPY_CACHE_DIR": str(folder)}
        return python(IN_A_NEW_PROCESS, env=variables, cwd=Path(__file__).parents[3]) == "cuda\n"

    assert connects(tmp_path)
    cut, changed, unreadable = sorted(tmp_path.iterdir())
    cut.write_bytes(cut.read_bytes()[:20])
    changed.write_bytes(changed.read_bytes().replace(b"add", b"sub"))
    unreadable.unlink()
    unreadable.mkdir()  # It can be neither read nor replaced, even by root.
    assert connects(tmp_path)
    assert connects(cut / "under a file")
