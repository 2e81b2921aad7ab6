"""Correlation matrices as people save them."""

import pytest

import gpu_barrier as gb
from tests.cases.attached import inlined


@pytest.mark.parametrize(
    "content",
    [
        "1,0.5,-0.25\n0.5,1,0\n-0.25,0,1",
        "1;0,5;-0,25\r\n0,5;1;0\r\n-0,25;0;1\r\n;;\r\n",
        "100 %\t50 %\t-25 %\n50 %\t100 %\t0 %\n\n-25 %\t0 %\t100 %".encode("utf-16"),
        "Correlations\n\n,A,B,C\nA,1,0.5,-0.25\nB,0.5,1,0\nC,-0.25,0,1",
        ",0,1,2\n0,1,0.5,-0.25\n1,0.5,1,0\n2,-0.25,0,1",
        "1\n0.5,1\n-0.25,0,1",
        '"1","0,5","-0,25"\n"0,5","1","0"\n"-0,25","0","1"',
    ],
)
def test_matrices(tmp_path, content):
    assert inlined(tmp_path, "correlation", content) == "1.0,0.5,-0.25;0.5,1.0,0.0;-0.25,0.0,1.0"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,0.5,0\n0.5,1,n/a\n0,0,1", "row 2, column 3"),
        ("1,0.5,0\n0.5,1,\n0,0,1", "empty"),
        ("x,0.5,0\n0.5,1,0\n0,0,1", "row 1"),
    ],
)
def test_faulty_matrices(tmp_path, content, words):
    with pytest.raises(gb.InputError, match=words):
        inlined(tmp_path, "correlation", content)
