"""Predator and prey: the posterior mean and 90% band, beside the true path and the exact posterior."""

import time

import numpy as np
from measuring import COLOURS, one_chain, panels, read_options, save

import ctbnkit as ck

options = read_options(__doc__)
end, readings, points, draws = (30, 1, 3, 50) if options.quick else (3000, 15, 61, 1000)

network = ck.load_model("predator_prey")
network.nodes["prey"]["initial"], network.nodes["predator"]["initial"] = 19, 7
truth = ck.simulate(network, end, times=np.linspace(0, end / 2, readings + 1)[1:], seed=0)
evidence, counts = truth.observe(), truth.observations()
times = np.linspace(0, end, points)
one_chain(network, evidence, draws=4, warm_up=0, schedule="paper")  # loads the kernels

bands = {}
for method in ("exact", "paper", "auto"):
    began = time.process_time()
    if method == "exact":
        post = ck.exact(network, evidence)
    else:
        post = one_chain(network, evidence, schedule=method, draws=draws, warm_up=100, seed=0)
    band = bands[method] = post.bands(times)
    seconds = time.process_time() - began
    error = (band["mean"] - bands["exact"]["mean"]).abs().max()
    width = (band["upper"] - band["lower"]).mean()
    covered = truth.bands(times)["mean"].between(band["lower"], band["upper"]).mean()
    print(
        f"{method}: {seconds:.2f} s, largest error of the mean {error:.2f}, mean width of the band "
        f"{width:.2f}, true path inside it at {covered:.0%} of times"
    )

figure, axes = panels(2)
figure.set_size_inches(8, 3.4)
for ax, node in zip(axes, ("prey", "predator"), strict=True):
    drawn, exact = (bands[method].query("node == @node") for method in ("paper", "exact"))
    ax.fill_between(times, drawn["lower"], drawn["upper"], color=COLOURS["paper"], alpha=0.2, linewidth=0)
    ax.plot(times, drawn["mean"], color=COLOURS["paper"], label="sampled mean and 90% band")
    ax.plot(times, exact[["mean", "lower", "upper"]], "--", color=COLOURS["exact"], linewidth=1)
    ax.lines[-1].set_label("exact")
    path = truth.paths(nodes=node)
    ax.stairs(
        path["state"].astype(int), [*path["time"], end], baseline=None, color="black", label="true path"
    )
    seen = counts[counts["node"] == f"{node}_count"]
    ax.plot(seen["time"], seen["value"], "o", color="black", fillstyle="none", markersize=4, label="count")
    ax.set(xlabel="time", ylabel=node, ylim=(0, None))
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
save(figure, options, "predator-prey")
