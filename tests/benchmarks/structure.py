"""How well and how fast the edges of a model are found from its simulations.

python tests/benchmarks/structure.py drug_effect --subjects 10 30 100 300 1000 3000
python tests/benchmarks/structure.py drug_effect --subjects 100 300 --visits 41 --repeats 3
python tests/benchmarks/structure.py drug_effect --subjects 10 30 --repeats 1 --pyagrum
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import ctbnkit as ck


def ours(table, network, seed):
    return set(ck.learn_structure(table, seed=seed).network.edges)


def pyagrum_rows(stays):
    """Each node's first state, and then a row for the end of each stay."""
    return {
        subject: [
            (time, node, str(state))
            for part, column in ((rows.drop_duplicates("node"), "time"), (rows.sort_values("until"), "until"))
            for time, node, state in part[[column, "node", "value"]].itertuples(index=False)
        ]
        for subject, rows in stays.sort_values("time").groupby("subject")
    }


def pyagrum(rows, network, seed):
    from pyagrum.ctbn import Learner

    with warnings.catch_warnings(action="ignore"):
        found = Learner(rows).learnCTBN(ck.to_pyagrum(network))
    return {(found.name(parent), found.name(child)) for parent, child in found.arcs()}


def measure(network, subjects, seed, options):
    """Both tools start from rows in memory."""
    times = np.linspace(0, options.end, options.visits) if options.visits else None
    simulation = ck.simulate(network, options.end, subjects=subjects, times=times, seed=seed)
    stays = simulation.paths().drop(columns=["chain", "draw"]).rename(columns={"state": "value"})
    runs = [(ours, simulation.observe().to_frame() if options.visits else stays)]
    runs += [(pyagrum, pyagrum_rows(stays))] if options.pyagrum else []
    for tool, data in runs:
        began = time.process_time()
        edges = tool(data, network, seed)
        seconds, right = time.process_time() - began, len(edges & set(network.edges))
        yield {
            "tool": tool.__name__,
            "jumps": len(stays) - subjects * len(network),
            "precision": right / len(edges) if edges else np.nan,
            "recall": right / len(network.edges),
            "F1": 2 * right / (len(edges) + len(network.edges)),
            "CPU seconds": seconds,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", help="a bundled name or a file, with process nodes only")
    parser.add_argument("--subjects", type=int, nargs="+", default=[100])
    parser.add_argument("--end", type=float, default=10.0)
    parser.add_argument("--repeats", type=int, default=10)
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--visits", type=int, help="see the nodes only at this many evenly spaced times")
    kind.add_argument("--pyagrum", action="store_true", help="also run pyAgrum's ctbn.Learner")
    options = parser.parse_args()
    network = ck.load_model(options.model)
    next(measure(network, 2, 0, options))  # loads the kernels
    for subjects in options.subjects:
        rows = [row for seed in range(options.repeats) for row in measure(network, subjects, seed, options)]
        print(f"{subjects} subjects\n{pd.DataFrame(rows).groupby('tool').mean().round(3)}", flush=True)
