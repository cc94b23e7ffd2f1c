"""Oversized models are refused before their tables are allocated."""

import json
import subprocess
import sys

import pytest

BINARY = {f"p{k}": {"states": [0, 1], "input": True} for k in range(30)}
WIDE = {"states": {"min": 0, "max": 99_999}, "rates": []}
STEP = [{"step": 1, "rate": 1}]
EVERY = dict.fromkeys(BINARY, 0)


def model(nodes, **more):
    return json.dumps({"format": "ctbnkit/1", "nodes": nodes, **more})


def watched(**observation):
    return model({**BINARY, "x": WIDE}, observations={"y": observation})


FILES = {
    "30 parents": model({**BINARY, "x": {"states": [0, 1], "parents": list(BINARY), "rates": STEP}}),
    "31 parents": model({**BINARY, "w": WIDE, "x": {**WIDE, "parents": [*BINARY, "w"]}}),
    "1e12 states": model({"x": {"states": {"min": 0, "max": 1e12}, "rates": STEP}}),
    "two wide nodes": model({"w": WIDE, "x": {**WIDE, "parents": ["w"], "rates": STEP}}),
    "many steps": model({"x": {**WIDE, "rates": [{"step": k, "rate": 1} for k in range(1, 5000)]}}),
    "many wide nodes": model(
        {f"x{k}": {"states": {"min": 1, "max": 10**6}, "rates": []} for k in range(999)}
    ),
    "initial": model({**BINARY, "x": {**WIDE, "initial": [{"given": EVERY, "probabilities": {"0": 1}}]}}),
    "observed parents": watched(type="poisson", parents=list(BINARY), mean=1),
    "observed values": watched(type="categorical", parents=["x"], values=WIDE["states"], weight="1"),
    "long expression": model({"x": {**WIDE, "rates": [{"step": 1, "rate": "x+" * 10**6 + "1"}]}}),
    "nesting": "[" * 10**6,
}

UNDER_A_CAP = """
import json, resource, sys
import ctbnkit as ck

ck.load_model("coal")
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 600_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        print(json.dumps(repr(ck.load_model(path))))
    except (ck.ModelError, MemoryError) as error:
        print(json.dumps(repr(error)))
"""


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    paths = [folder / f"{number}.json" for number in range(len(FILES))]
    for path, text in zip(paths, FILES.values(), strict=True):
        path.write_text(text)
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, check=True, cwd=folder
    )
    return dict(zip(FILES, map(json.loads, run.stdout.splitlines()), strict=True))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set through Linux's address-space limit")
@pytest.mark.parametrize("name", FILES)
def test_refused_under_a_memory_cap(outcomes, name):
    assert outcomes[name].startswith("ModelError")
    assert "the limit of" in outcomes[name]
