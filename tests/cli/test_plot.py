"""`plot`, from a model or from a saved run."""

from pathlib import Path

import pytest
from shell import call, process


def test_plot_needs_no_display():
    assert process("plot network drug_effect --output a.png").status == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("marginals illness_death --exact --of 7", "subject 7"),
        ("bands chain --node x3 --seed 0", "x3"),
        ("intensity coal --exact --node disaster", "disaster"),
        ("paths coal --seed 0", "regime"),
        ("traces coal --seed 0", "regime"),
        ("parameters illness_death", "dead"),
        ("prevalence illness_death", "dead"),
    ],
)
def test_each_plot(line, label):
    outcome = call(f"plot {line} --output a.svg")
    assert outcome.status == 0, outcome.err
    assert label in Path("a.svg").read_text("utf-8")


def test_a_saved_run_is_queried_and_plotted():
    first = call("sample coal --seed 4 --save run.npz --times 1890 -o -")
    assert call("resume run.npz --times 1890 -o -").table().equals(first.table())
    assert call("plot intensity run.npz -o a.pdf").status == 0
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    assert "holds its evidence" in call("plot intensity run.npz --end 2000 -o a.pdf").error()
    assert "Use ctbnkit sample --learn." in call("plot parameters run.npz -o a.pdf").error()


def test_evidence_that_the_network_plot_would_ignore_is_refused():
    assert "needs only the model" in call("plot network coal visits.csv -o a.png").error()
