"""An interrupted sweep resumes from its journal, and never reuses a stale or damaged answer."""

import json
import signal
import sqlite3
import warnings
from importlib.metadata import version

import numpy as np
import pytest

import gpu_barrier as gb
from gpu_barrier.sweeps import worker
from gpu_barrier.sweeps.journal import Journal
from gpu_barrier.sweeps.records import key_of
from tests.helpers import run
from tests.sweeps.books import CASE, start, wait_for_an_answer


@pytest.mark.parametrize(
    ("cut", "workers"), [pytest.param(signal.SIGKILL, 2, marks=pytest.mark.exhaustive), (signal.SIGINT, 1)]
)
def test_a_run_that_is_cut_short_resumes(uninterrupted, command, tmp_path, cut, workers):
    (tmp_path / "out.csv").write_text("an earlier result")
    with start(f"{command} --workers {workers}") as process:
        wait_for_an_answer(tmp_path / "out.csv", process)
        second = run(command)
        process.send_signal(cut)
        errors = process.communicate(timeout=60)[1]  # This returns only once the workers have gone too.
    assert (second.status, "Another sweep" in second.err) == (2, True)
    assert cut == signal.SIGKILL or (process.returncode, errors.startswith("Interrupted")) == (1, True)
    assert (tmp_path / "out.csv").read_text() == "an earlier result"

    resumed = run(f"{command} --workers 1")
    assert "from the journal" in resumed.out
    assert (tmp_path / "out.csv").read_text() == uninterrupted
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.csv"]


def test_a_changed_input_never_reuses_stale_results(tmp_path):
    """The last row fails on purpose, since a sweep keeps its journal only if it has not fully succeeded."""

    def sweep(vol, correlation):
        (tmp_path / "matrix.csv").write_text(f"1,{correlation}\n{correlation},1")
        rows = [
            "kind,spot,vol,lower,maturity,dates,paths,correlation",
            f"hit,100,{vol},90,1,3,,",
            'hit,"99,99",0.2,90,1,3,999,matrix.csv',
            "hit,,,,,,,",
        ]
        (tmp_path / "book.csv").write_text("\n".join(rows))
        summary = gb.sweep(tmp_path / "book.csv", tmp_path / "out.csv", frame=True, backend="cpu")
        assert summary.frame["value"].equals(gb.sweep(tmp_path / "book.csv", backend="cpu").frame["value"])
        return summary.resumed

    assert [sweep(0.2, 0.5), sweep(0.2, 0.5), sweep(0.3, 0.5), sweep(0.3, 0.6)] == [0, 2, 1, 1]


def test_a_journal_in_format_1_opens(tmp_path):
    """The journal is written here in plain SQL, as format 1 lays down, so every release must read it."""
    key = "6c51e729a57e4668f38162a1ee507b94e01744387fa06005a46d1585ec2d3bf2"
    with sqlite3.connect(tmp_path / "out.csv.journal") as file:
        file.executescript(
            "PRAGMA application_id = 1735423330; PRAGMA user_version = 1; CREATE TABLE answers (key BLOB "
            "PRIMARY KEY, fields TEXT NOT NULL) WITHOUT ROWID"
        )
        fields = {
            "value": 0.125,
            "error": 0.0,
            "method": "exact",
            "status": "ok",
            "message": None,
            "release": "0.0.1",
        }
        file.execute("INSERT INTO answers VALUES (?, ?)", (bytes.fromhex(key), json.dumps(fields)))
    file.close()
    with pytest.warns(gb.BarrierWarning, match="releases 0.0.1 and"):
        assert gb.sweep([CASE], tmp_path / "out.csv", frame=True).frame["value"][0] == 0.125


@pytest.mark.parametrize(
    ("content", "word"),
    [
        ("PRAGMA application_id = 1735423330; PRAGMA user_version = 99", "newer"),
        ("CREATE TABLE mine (x)", "not a sweep"),
    ],
)
def test_a_journal_that_is_not_ours_is_left_alone(tmp_path, content, word):
    file = sqlite3.connect(path := tmp_path / "out.csv.journal")
    file.executescript(content)
    file.close()
    before = path.read_bytes()
    with pytest.raises(gb.InputError, match=word):
        gb.sweep([CASE], tmp_path / "out.csv")
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("origin", "warning"),
    [
        ({"generator": "numpy", "release": version("gpu-barrier")}, "generators numba and numpy"),
        ({"release": "0.1.0"}, "releases 0.1.0 and "),
    ],
)
def test_mixing_generators_or_releases_gets_a_warning(tmp_path, origin, warning):
    first, second = (CASE | {"method": "mc", "backend": "cpu", "paths": "99", "seed": seed} for seed in "01")
    journal = Journal(tmp_path / "out.csv.journal")
    journal.add([(key_of(first), worker.answer_cases([first])[0] | origin)])
    journal.close(keep=True)
    with pytest.warns(gb.BarrierWarning, match=warning):
        gb.sweep([first, second], tmp_path / "out.csv")


CASES = [CASE | {"vol": f"0.{vol}"} for vol in range(200, 300)]


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    """Return the bytes of an undamaged journal, and the right values. One failing row keeps the journal."""
    out = tmp_path_factory.mktemp("intact") / "out.csv"
    values = gb.sweep([*CASES, {"kind": "hit"}], out, frame=True).frame["value"].tolist()
    return out.with_name("out.csv.journal").read_bytes(), values[:-1]


def resumed_from(folder, content, right):
    (folder / "out.csv.journal").write_bytes(content)
    summary = gb.sweep(CASES, folder / "out.csv", frame=True)
    assert summary.frame["value"].tolist() == right
    return summary.resumed


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"value": 0.', b'"value": 1.'),
        (b'"value"', b'"va\xffue"'),
        (b'"value"', b'"valve"'),
        (b'{"value"', b'["value"'),
        (b'"check"', b'"chick"'),
        (b'"ok"', b'"no"'),
    ],
)
def test_a_damaged_record_is_redone(tmp_path, intact, old, new):
    content, right = intact
    last = content.rindex(old)  # Earlier ones may lie in free space.
    with pytest.warns(gb.BarrierWarning, match="was damaged"):
        assert (
            resumed_from(tmp_path, content[:last] + new + content[last + len(old) :], right) == len(CASES) - 1
        )


@pytest.mark.parametrize("damage", ["cut short", "a page of zeros", "the table"])
def test_a_damaged_file_still_yields_its_valid_records(tmp_path, intact, damage):
    content, right = intact
    content = {
        "cut short": content[:-4096],
        "a page of zeros": content[:-8192] + bytes(4096) + content[-4096:],
        "the table": content.replace(b"fields TEXT", b"fieldz TEXT"),
    }[damage]
    with pytest.warns(gb.BarrierWarning, match="was damaged"):
        resumed = resumed_from(tmp_path, content, right)
    assert damage == "the table" or 0 < resumed < len(CASES)


@pytest.mark.parametrize("seed", range(12))
def test_no_damage_past_the_header_changes_an_answer(tmp_path, intact, seed):
    content, random = np.frombuffer(intact[0], np.uint8).copy(), np.random.default_rng(seed)
    content[random.integers(100, len(content), 30)] = random.integers(256, size=30)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.BarrierWarning)
        assert resumed_from(tmp_path, content.tobytes(), intact[1]) < len(CASES)
