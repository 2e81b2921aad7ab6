"""The examples in the docs and in examples/ run, and the docs leave nothing public out."""

import doctest
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import gpu_barrier as gb
from gpu_barrier.cases.keys import KEYS
from gpu_barrier.cases.kinds import KINDS
from tests.helpers import run

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
SESSIONS = [
    command
    for text in PAGES.values()
    for block in re.findall(r"```console\n(.*?)```", text, re.S)
    for command in block.split("$ gpu-barrier ")[1:]
]
SLOW = ("note-on-quotes.toml --coupon", "spot-ladder.toml", "tutorial.md")
"""Phrases that pick out the commands and the pages that take many seconds, and so run only in CI."""


def quick_or_slow(examples):
    return [
        pytest.param(each, marks=pytest.mark.exhaustive if any(phrase in each for phrase in SLOW) else ())
        for each in examples
    ]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("session", quick_or_slow(SESSIONS), ids=lambda session: session[:40])
def test_commands(session):
    command, _, shown = session.partition("\n")
    done = run(command)
    assert (done.status, done.err) == (0, "")
    assert doctest.OutputChecker().check_output(
        shown.rstrip().rstrip(".") + "...", done.out, doctest.ELLIPSIS
    ), done.out


@pytest.mark.parametrize("page", quick_or_slow(name for name, text in PAGES.items() if ">>>" in text))
def test_python(page):
    names = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", PAGES[page], re.S):
        exec(block, names)
    test = doctest.DocTestParser().get_doctest(PAGES[page], names, page, page, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0


@pytest.mark.parametrize("sheet", ["snowball", "phoenix-worst-of", "live-note", "fair-coupon"])
def test_term_sheets_agree_with_their_simulations(sheet):
    done = run(f"run examples/{sheet}.toml --plot note.png --format json")
    assert (done.err, Path("note.png").exists()) == ("", True)
    simulated = gb.read_case(f"examples/{sheet}.toml", method="mc", paths=1e5, seed=1).evaluate()
    assert abs(done.json["value"] - simulated.value) < 5 * simulated.error < 0.01 * simulated.value
    assert 5 * (simulated.solution_error or 0) <= 0.1 * (simulated.solution or 0)
    assert done.json.get("solution", 0) == pytest.approx(
        simulated.solution or 0, abs=5 * (simulated.solution_error or 0)
    )


def test_the_tutorial_shows_the_files_that_it_runs():
    files = [Path(f"examples/{name}.toml").read_text("utf-8") for name in ("note-on-quotes", "spot-ladder")]
    blocks = re.findall(r"```toml\n(.*?)```", PAGES["tutorial.md"], re.S)
    assert [any(block in text for text in files) for block in blocks] == [True] * 3


@pytest.mark.exhaustive
def test_jaeckels_corridors_are_as_the_docs_say(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["jaeckel_corridors.py", "out"])
    runpy.run_path("examples/jaeckel_corridors.py", run_name="__main__")
    assert capsys.readouterr().out in PAGES["methods.md"]
    assert len(list(Path("out").glob("*.png"))) == 2


def test_every_key_kind_and_public_name_is_documented():
    reference = PAGES["command-line.md"] + PAGES["contracts.md"]
    assert [name for name in (*KEYS, *KINDS) if f"`{name}`" not in reference] == []
    assert [
        name for name in gb.__all__ if f"`{name}`" not in PAGES["python.md"] or not getattr(gb, name).__doc__
    ] == []


def test_every_link_leads_to_a_page_and_a_heading():
    for name, text in PAGES.items():
        for page, anchor in re.findall(r"\]\((?:docs/)?([\w.-]*)#?([\w-]*)\)", text):
            assert (ROOT / "docs" / page).exists()
            headings = re.findall(r"^#+ (.*)", PAGES.get(page or name, ""), re.M)
            assert not anchor or anchor in [
                heading.lower().replace("'", "").replace(" ", "-") for heading in headings
            ]
