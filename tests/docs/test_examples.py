"""Each script in docs/examples runs in its quick mode, and draws the plot that the manual shows."""

import runpy
import sys
from pathlib import Path

import matplotlib
import pytest

DOCS = Path(__file__).parents[2] / "docs"
SCRIPTS = sorted(path for path in (DOCS / "examples").glob("*.py") if path.name != "measuring.py")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_the_quick_mode_draws_its_plot(script, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    (plot,) = tmp_path.iterdir()
    assert plot.name == f"{script.stem.replace('_', '-')}.png"
    assert (DOCS / "images" / plot.name).exists()
