"""CPU seconds to read large evidence files. Run it with `python tests/benchmarks/read_evidence.py`."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ctbnkit as ck

ROWS, SUBJECTS = 1_000_000, 100_000
FLIP = [[-1, 1], [1, -1]]


def network(nodes):
    made = ck.CTBN()
    for node in range(nodes):
        made.add_process(f"x{node}", ["off", "on"], FLIP)
    made.add_observation("level", ck.Gaussian(mean={"off": 0, "on": 1}, sd=1), ["x0"])
    return made


def tables():
    rng = np.random.default_rng(0)
    keys = pd.DataFrame({"subject": rng.integers(SUBJECTS, size=ROWS), "time": rng.random(ROWS) * 100})
    long = keys.assign(node=rng.choice(["x0", "x1", "x2"], ROWS), value=rng.choice(["off", "on"], ROWS))
    yield "long", long, 3, {}, {}
    yield "long, complete paths", long, 3, {"continuous": True}, {}
    stamps = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.permutation(ROWS) * 60, unit="s")
    yield "long, timestamps", long.assign(time=stamps), 3, {"time_unit": "days"}, {}
    yield "long, decimal commas", long, 3, {}, {"sep": ";", "decimal": ","}
    yield (
        "wide, a state and a measurement",
        keys.assign(x0=long["value"], level=rng.normal(size=ROWS)),
        3,
        {},
        {},
    )
    for nodes in (1_000, 10_000):
        ends = pd.DataFrame({"time": [0, 1]} | {f"x{node}": ["off", "on"] for node in range(nodes)})
        yield f"wide, two rows of {nodes:,} nodes", ends, nodes, {}, {}


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "evidence.csv"
        for name, frame, nodes, options, style in tables():
            frame.to_csv(path, index=False, **style)
            model = network(nodes)
            began = time.process_time()
            ck.read_evidence(path, model, **options)
            print(f"{name:36} {len(frame):>9,} rows {time.process_time() - began:6.2f} s", flush=True)


if __name__ == "__main__":
    main()
