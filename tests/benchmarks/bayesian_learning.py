"""Bayesian learning on real and simulated data: `python tests/benchmarks/bayesian_learning.py [CAV.csv]`.

CAV.csv is the `cav` table of R's msm package, with at least the columns PTNUM, years and state.
"""

import sys
import time

import numpy as np
import pandas as pd

import ctbnkit as ck


def report(title, network, evidence, learn=True, **options):
    ck.sample(
        network, evidence, learn=learn, chains=1, draws=1, warm_up=1, seed=0, progress=False
    )  # compiles
    wall, cpu = time.perf_counter(), time.process_time()
    table = ck.sample(network, evidence, learn=learn, seed=0, progress=False, **options).parameters()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"\n{title} {options or ''}: {wall:.1f} s, {cpu:.1f} s of CPU")
    print(table[["name", "mean", "lower", "upper", "ess", "r_hat"]].to_string(index=False), flush=True)


def cav(path):
    allowed = np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]])
    network = ck.mjp(0.2 * allowed, states=[1, 2, 3, 4], initial=1)
    table = pd.read_csv(path)[["PTNUM", "years", "state"]]
    return network, ck.read_evidence(table, network, subject="PTNUM", time="years", entered={"state": [4]})


def predator_prey():
    """Twenty pairs of populations, counted 11 times each. Every parameter is then stated as 0.001."""
    network = ck.load_model("predator_prey")
    for node in ("prey", "predator"):
        network.nodes[node]["initial"] = dict.fromkeys(range(1, 21), 1 / 20)
    evidence = ck.simulate(network, 3000, subjects=20, seed=0).observe()
    print(f"\nThe true values are {dict(network.parameters)}.")
    network.set_parameters(dict.fromkeys(network.parameters, 0.001))
    return network, evidence


if __name__ == "__main__":
    for path in sys.argv[1:]:
        report("cav", *cav(path))
        report("cav", *cav(path), draws=250)
    report("coal", ck.load_model("coal"), ck.example_evidence("coal"))
    report("predator-prey", *predator_prey(), ["alpha", "beta", "gamma", "delta"])
