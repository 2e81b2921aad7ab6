"""These tests check that released interfaces keep working, and that the files users stored still open.

Each folder here was written by the commit that names it, and is never changed. Its journal is that of a sweep
of its book, interrupted in the middle of the last row, and results.csv is that of an unbroken one.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpu_barrier as gb
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.sweeps import worker
from tests.released import interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/python.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
RESUMED = {"6cc745a": 4, "c126e97": 5}
"""How many finished rows each release's journal holds. Rows with a closed form are never journalled."""


def record(release, part):
    return json.loads((release / f"{part}.json").read_text())


def each_of(part):
    return [
        pytest.param(release, name, then, id=f"{release.name}: {name[:50]}")
        for release in RELEASES
        for name, then in record(release, part).items()
    ]


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / request.param.name)


def breaks(then, now):
    """Return whether some call that the old parameters accepted would now fail, or mean something else."""
    positional = [each for each in then if each[1] in BY_POSITION]
    added = [each for each in now if each[0] not in [name for name, _, _ in then]]
    return (
        now[: len(positional)] != positional
        or any(each not in now and not _is_optional_now(each, now) for each in then)
        or any(default is None and not kind.startswith("VAR") for _, kind, default in added)
    )


def _is_optional_now(then, now):
    """Return whether an argument that was required has only gained a default, which breaks no call."""
    return then[2] is None and any(each[:2] == then[:2] for each in now)


def test_every_name_argument_and_default(release):
    now = interface.python_names()
    assert [
        name for name, then in record(release, "python").items() if name not in now or breaks(then, now[name])
    ] == []


@pytest.mark.parametrize(
    "changed",
    [lambda a, c=1: 0, lambda a, b=2: 0, lambda b=1, a=0: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0],
)
def test_a_changed_signature_would_be_noticed(changed):
    then = interface.parameters(lambda a, b=1: 0)
    assert breaks(then, interface.parameters(changed))
    assert not breaks(then, interface.parameters(lambda a, b=1, *, c=2: 0))


def test_every_command_and_flag(release):
    now = interface.flags()
    missing = {
        command: set(flags) - set(now.get(command, ())) for command, flags in record(release, "flags").items()
    }
    assert {command: flags for command, flags in missing.items() if flags} == {}


def _is_label_or_row(entry):
    return isinstance(entry, str | dict)


def assert_same_numbers(now, then):
    """Compare nested lists and mappings. A fit's figures may move with the rounding of linear algebra."""
    if isinstance(then, dict):
        for name, old in then.items():
            assert_same_numbers(now[name], old)
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_same_numbers(new, old)
    else:
        assert now == (pytest.approx(then, rel=1e-6, abs=1e-8) if isinstance(then, float) else then)


def assert_as_before(now, then):
    """Assert that a result has all of its old fields, and that its numbers moved only within their errors."""
    for name, old in then.items():
        assert type(now[name]) is type(old), name
        if name == "comparison":
            rows = {(row["method"], row["backend"]): row for row in now[name]}  # More methods may apply now.
            assert now[name][0]["method"] == old[0]["method"]
            for old_row in old:
                new_row = rows[old_row["method"], old_row["backend"]]
                assert_as_before(
                    new_row, {key: old_row[key] for key in ("method", "backend", "value", "error")}
                )
                assert old_row.keys() <= new_row.keys()
        elif (
            name in ("error", "bias", "steps", "backend", "generator")
            or name.endswith("_error")
            or old is None
        ):
            continue
        elif isinstance(old, str | dict) or (isinstance(old, list) and all(map(_is_label_or_row, old))):
            assert_same_numbers(now[name], old)
        else:
            error = then.get("error" if name == "value" else f"{name}_error") or 0
            allowed = 4.5 * np.max(error) + 1e-12
            assert np.array(now[name]) == pytest.approx(np.array(old), rel=1e-9, abs=allowed), name


@pytest.mark.parametrize(("folder", "command", "then"), each_of("json"))
def test_every_field_of_the_json(folder, command, then, monkeypatch):
    monkeypatch.chdir(folder)
    assert_as_before(interface.output(command, "json"), then)


@pytest.mark.parametrize(("folder", "command", "then"), each_of("csv"))
def test_every_column_of_the_csv(folder, command, then, monkeypatch):
    monkeypatch.chdir(folder)
    assert interface.output(command, "csv") == then


def test_the_fields_of_doctor(release):
    assert (
        set(record(release, "doctor")["fields"]) <= interface.output("doctor", "json")["backends"][0].keys()
    )


@pytest.mark.parametrize(("folder", "name", "then"), each_of("cases"))
def test_case_files(folder, name, then):
    assert_as_before(interface.case_result(folder / name), then)


def assert_same_results(release, name):
    now, then = (
        list(csv.DictReader((release / each).read_text().splitlines())) for each in (name, "results.csv")
    )
    assert list(now[0]) == list(then[0])
    for new, old in zip(now, then, strict=True):
        assert float(new.pop("value")) == pytest.approx(
            float(old.pop("value")), abs=float(old["error"]) / 10 + 1e-14
        )
        assert float(new.pop("error")) == pytest.approx(float(old.pop("error")), rel=1e-3)
        assert new == old


def test_a_book_with_columns_of_the_users_own(release):
    with collected_warnings():
        gb.sweep(release / "book.csv", release / "anew.csv")
    assert_same_results(release, "anew.csv")


def test_a_journal_resumes_even_in_the_middle_of_a_case(release, monkeypatch):
    summed, sum_part = [], worker.sum_part
    monkeypatch.setattr(
        worker, "sum_part", lambda texts, paths: summed.append(paths) or sum_part(texts, paths)
    )
    with collected_warnings():
        summary = gb.sweep(release / "book.csv", release / "out.csv")
    assert (summary.resumed, summed) == (RESUMED[release.name], [range(2**24, 2**24 + 1000)])
    assert_same_results(release, "out.csv")
