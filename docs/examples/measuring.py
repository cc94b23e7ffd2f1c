"""What the scripts in this folder share: their options, random models, timing and plots."""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator

import ctbnkit as ck

# Okabe and Ito's colours.
COLOURS = {"paper": "#0072B2", "auto": "#D55E00", "exact": "#009E73", "paper, uniform start": "#CC79A7"}
PRIORS = {
    "rates": {"type": "gamma", "shape": 1, "rate": 1},
    "destinations": {"type": "dirichlet", "concentration": 1},
}


def read_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to show that the script works")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the plot")
    return parser.parse_args()


def random_rates(states, rng):
    """From the paper's prior: exit rates are Gamma(1, 1), and destinations Dirichlet(1)."""
    shares = rng.exponential(size=(states, states)) * (1 - np.eye(states))
    return rng.exponential(size=(states, 1)) * shares / shares.sum(axis=1, keepdims=True)


def random_mmpp(states, rng, initial=None, brightness=1):
    """The event rate of state s is Gamma(s, 1) times `brightness`. The priors are those it was drawn from."""
    network, labels = ck.CTBN(), range(1, states + 1)
    network.add_process("state", labels, random_rates(states, rng), initial=initial, priors=PRIORS)
    for s in labels:
        prior = {"type": "gamma", "shape": s, "rate": 1 / brightness}
        network.add_parameter(f"lambda_{s}", brightness * rng.gamma(s), prior=prior)
    network.add_observation("events", ck.Events({s: f"lambda_{s}" for s in labels}), ["state"])
    return network


def end_points(network, end, seed):
    """Evidence of every node at 0 and at `end`, from a simulated path."""
    return ck.simulate(network, end, times=[0, end], seed=seed).observe()


def one_chain(network, evidence, **settings):
    """On one core. The scripts report the ESS themselves, and some runs are too short on purpose."""
    with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
        return ck.sample(network, evidence, chains=1, threads=1, progress=False, **settings)


def measure(network, evidence, method, draws, seed, **settings):
    """The CPU time and ESS of one run, from the network to the table, with set-up and warm-up.

    `method` is a schedule, or "exact" for independent paths. With `learn=` the ESS is the parameters'.
    """
    began = time.process_time()
    if method == "exact":
        result = ck.exact(network, evidence).sample(draws, seed=seed)
    else:
        settings |= {"schedule": method, "draws": draws, "warm_up": draws // 10, "seed": seed}
        result = one_chain(network, evidence, **settings)
    table = result.parameters() if settings.get("learn") else result.summary()
    seconds, ess = time.process_time() - began, table["ess"].median()
    return {"method": method, "seconds": seconds, "ess": ess, "per_100": 100 * seconds / ess}


def load_kernels():
    """So that the first run that is timed does not pay for it."""
    network, evidence = ck.load_model("coal"), ck.example_evidence("coal")
    measure(network, evidence, "exact", 10, 0)
    measure(network, evidence, "auto", 10, 0)
    measure(network, evidence, "paper", 10, 0, learn=True)


def panels(columns, rows=1):
    size = (max(5, 3.1 * columns), 2.9 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes.ravel()


def plot_costs(ax, runs, size):
    """Print and plot the median time for 100 effective samples against the column `size`."""
    table = pd.DataFrame(runs).pivot_table("per_100", size, "method", aggfunc="median", sort=False) * 1000
    print(f"\nMilliseconds for 100 effective samples\n{table.round(2)}", flush=True)
    for method, costs in table.items():
        ax.loglog(costs.dropna(), "o-", color=COLOURS[method], label=method, markersize=4)
    ax.set_xticks(table.index, [f"{value:,}" for value in table.index])
    ax.set_xticks([], minor=True)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.yaxis.set_major_formatter("{x:,g}")
    ax.set_yticks([], minor=True)
    ax.set(xlabel=size, ylabel="ms for 100 effective samples")


def save(figure, options, name):
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / f"{name}.png", dpi=100)
    plt.close(figure)
