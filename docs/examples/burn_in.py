"""The number of jumps in the first draws of many chains, each from its own starting path."""

import numpy as np
from measuring import COLOURS, one_chain, panels, random_mmpp, read_options, save

import ctbnkit as ck

options = read_options(__doc__)
network = random_mmpp(5, np.random.default_rng(0))
evidence = ck.simulate(network, end=100, seed=0).observe()
expected = ck.exact(network, evidence).summary().query("statistic == 'count'")["mean"].sum()


def count_jumps(seed):
    post = one_chain(network, evidence, schedule="paper", warm_up=0, draws=20, seed=seed)
    counts = post.sufficient_statistics(per_draw=True).query("statistic == 'count'")
    return counts.groupby("draw")["value"].sum()


jumps = np.column_stack([count_jumps(seed) for seed in range(3 if options.quick else 200)])
sweeps = np.arange(1, len(jumps) + 1)
print(f"Exact posterior mean: {expected:.1f} jumps\nMean after each sweep: {jumps.mean(axis=1).round(1)}")

figure, (ax,) = panels(1)
ax.plot(sweeps, jumps, color=COLOURS["paper"], linewidth=0.5, alpha=0.15)
ax.plot(sweeps, jumps.mean(axis=1), color="black", label="mean of the chains")
ax.axhline(expected, color=COLOURS["auto"], linestyle="--", label="exact posterior mean")
ax.set(xlabel="sweep", ylabel="jumps in the path", xticks=[1, 5, 10, 15, 20], ylim=(0, None))
ax.legend(frameon=False, loc="lower right")
save(figure, options, "burn-in")
