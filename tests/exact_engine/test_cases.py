import json
from pathlib import Path

import pandas as pd
import pytest

import ctbnkit as ck

CASES = Path(__file__).parents[1] / "cases"
# Predator-prey takes too long for the suite: tests/benchmarks/exact.py runs it.
NAMES = sorted({path.parent.name for path in CASES.glob("*/case.json")} - {"predator_prey"})


def largest_error(table, path, keys, column):
    want = pd.read_csv(path, dtype=dict.fromkeys(keys, str), keep_default_na=False)
    got = table.astype(dict.fromkeys(keys, object)).fillna("").astype(dict.fromkeys(keys, str))
    if "time" in want:
        keys, want["time"] = ["time", *keys], want["time"].astype(float)
    difference = got.set_index(keys)[column].sub(want.set_index(keys)[column], fill_value=0)
    return difference.abs().max() / want[column].max()


@pytest.mark.parametrize("name", NAMES)
def test_case(name):
    folder = CASES / name
    case = json.loads((folder / "case.json").read_text())
    network = ck.load_model(folder / "model.json")
    evidence = ck.read_evidence(folder / "evidence.csv", network, start=case["start"], end=case["end"])
    result = ck.exact(network, evidence)
    assert result.log_likelihood == pytest.approx(case["log_likelihood"], rel=1e-9)
    statistics = result.sufficient_statistics(by_parents=case["by_parents"])
    keys = ["node", "given", "state", "to", "statistic"]
    assert largest_error(statistics, folder / "statistics.csv", keys, "mean") < 1e-8
    marginals = result.marginals(case["times"])
    assert largest_error(marginals, folder / "marginals.csv", ["node", "state"], "probability") < 1e-8
