"""A chain of five nodes with five states: the average relative error against the number of samples."""

import time

import pandas as pd
from measuring import COLOURS, load_kernels, one_chain, panels, read_options, save

import ctbnkit as ck

options = read_options(__doc__)
repeats, sizes = (1, [10, 30]) if options.quick else (10, [10, 100, 1000, 10_000])
load_kernels()

network, evidence = ck.load_model("chain"), ck.example_evidence("chain")
exact = ck.exact(network, evidence)


def means(result):
    return result.summary().fillna({"to": -1}).set_index(["node", "state", "to"])["mean"]


truth, runs = means(exact), []
for seed in range(repeats):
    for draws in sizes:
        for method in ("paper", "auto", "exact"):
            began = time.process_time()
            if method == "exact":
                post = exact.sample(draws, seed=seed)
            else:
                post = one_chain(network, evidence, schedule=method, draws=draws, warm_up=200, seed=seed)
            error = (means(post).sub(truth, fill_value=0).abs() / truth).sum()
            runs.append((method, draws, error, time.process_time() - began))
runs = pd.DataFrame(runs, columns=["method", "draws", "error", "seconds"])
table = runs.pivot_table(["error", "seconds"], "draws", "method", sort=False)
print(f"The error is a sum over {len(truth)} statistics.\n{table.round(2)}")

figure, (ax,) = panels(1)
for method, errors in table["error"].items():
    ax.loglog(errors, "o-", color=COLOURS[method], label=method, markersize=4)
ax.set(xlabel="samples", ylabel="average relative error")
ax.legend(frameon=False)
save(figure, options, "chain-error")
