"""These fixtures give a book that takes a few seconds, and its results from one uninterrupted run."""

import pytest

from tests.helpers import run
from tests.sweeps.books import LONG_BOOK


@pytest.fixture(scope="session")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    (folder / "book.csv").write_text(LONG_BOOK)
    assert run(f"sweep {folder}/book.csv --out {folder}/out.csv --workers 1").status == 0
    assert sorted(path.name for path in folder.iterdir()) == ["book.csv", "out.csv"]
    return (folder / "out.csv").read_text()


@pytest.fixture
def command(tmp_path):
    (tmp_path / "book.csv").write_text(LONG_BOOK)
    return f"sweep {tmp_path}/book.csv --out {tmp_path}/out.csv"
