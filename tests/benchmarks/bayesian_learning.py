"""Bayesian learning on real and simulated data: `python tests/benchmarks/bayesian_learning.py [CAV.csv]`.

CAV.csv is the `cav` table of R's msm package, with at least the columns PTNUM, years and state.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import ctbnkit as ck

DAYS_IN_A_YEAR = 365.25


def report(title, network, evidence, learn=True, **options):
    wall, cpu = time.perf_counter(), time.process_time()
    posterior = ck.sample(network, evidence, learn=learn, seed=0, progress=False, **options)
    table = posterior.parameters()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"\n{title} {options or ''}: {wall:.1f} s, {cpu:.1f} s of CPU", end="")
    print(f", smallest ESS {table['ess'].min():.0f}, {table['ess'].min() / cpu:.1f} for each second of CPU")
    print(table[["name", "mean", "lower", "upper", "ess", "r_hat"]].to_string(index=False), flush=True)
    return posterior


def cav(path):
    """From rates of 0.2, whether the times are in years or in days."""
    allowed = np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]])
    network = ck.mjp(0.2 * allowed, states=[1, 2, 3, 4], initial=1)
    table = pd.read_csv(path)[["PTNUM", "years", "state"]].rename(
        columns={"PTNUM": "subject", "years": "time"}
    )
    years, days = (
        ck.read_evidence(table.assign(time=table["time"] * unit), network, entered={"state": [4]})
        for unit in (1, DAYS_IN_A_YEAR)
    )
    report("cav", network, years, draws=200, min_ess=400)
    in_years = report("cav", network, years).parameters()
    in_days = report("cav in days", network, days).parameters()[["mean", "mcse"]] * DAYS_IN_A_YEAR
    gap = (in_days["mean"] - in_years["mean"]).abs()
    errors = gap / np.hypot(in_days["mcse"], in_years["mcse"])
    print(f"The means differ by at most {(gap / in_years['mean']).max():.1%}, {errors.max():.1f} MCSE.")


def coal():
    posterior = report("coal", ck.load_model("coal"), ck.example_evidence("coal"))
    print(posterior.marginals([1885, 1890, 1895]).query("state == 'high'").to_string(index=False))


def predator_prey():
    """The bundled counts; then twenty simulated pairs of populations, with each parameter stated as 0.001."""
    network = ck.load_model("predator_prey")
    print(f"\nThe true values are {dict(network.parameters)}.")
    report("predator-prey", network, ck.example_evidence("predator_prey"))
    for node in ("prey", "predator"):
        network.nodes[node]["initial"] = dict.fromkeys(range(1, 21), 1 / 20)
    evidence = ck.simulate(network, 3000, subjects=20, seed=0).observe()
    network.set_parameters(dict.fromkeys(network.parameters, 0.001))
    report("20 predator-prey pairs", network, evidence, list(network.parameters))


def load_the_kernels():
    with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
        ck.sample(ck.load_model("coal"), ck.example_evidence("coal"), learn=True, draws=5, warm_up=5, seed=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cav", nargs="?", metavar="CAV.csv")
    path = parser.parse_args().cav
    load_the_kernels()
    if path:
        cav(path)
    coal()
    predator_prey()
