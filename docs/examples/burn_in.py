"""The number of jumps in the first draws, from starting paths with far too few or far too many."""

import numpy as np
import pandas as pd
from measuring import COLOURS, one_chain, panels, random_mmpp, random_rates, read_options, save

import ctbnkit as ck

options = read_options(__doc__)
speeds, draws = np.geomspace(0.01, 100, 3 if options.quick else 25), 40

network = random_mmpp(5, np.random.default_rng(0))
evidence = ck.simulate(network, end=100, seed=0).observe()
expected = ck.exact(network, evidence).summary().query("statistic == 'count'")["mean"].sum()

# `sample` chooses its own first path, from the stated rates. So the rates are stated at the wrong speed, and
# a prior with all its mass at 1 puts the speed right before the first sweep.
rates = random_rates(5, np.random.default_rng(0))
rules = [{"from": i + 1, "to": j + 1, "rate": f"speed * {r}"} for (i, j), r in np.ndenumerate(rates) if r]
event_rates = list(network.parameters.values())

jumps = {}
for seed, speed in enumerate(speeds):
    started = ck.CTBN()
    started.add_parameter("speed", speed, prior={"type": "gamma", "shape": 1e12, "rate": 1e12})
    started.add_process("state", range(1, 6), rules)
    started.add_observation("events", ck.Events(event_rates), ["state"])
    post = one_chain(started, evidence, learn="speed", schedule="paper", warm_up=0, draws=draws, seed=seed)
    counts = post.sufficient_statistics(per_draw=True).query("statistic == 'count'")
    jumps[speed] = counts.groupby("draw")["value"].sum()
jumps = pd.DataFrame(jumps).rename(lambda draw: draw + 1).rename_axis("sweep")
extremes = jumps.agg(["min", "max"], axis=1)
print(f"Exact posterior mean: {expected:.1f} jumps\n{extremes.loc[[1, 2, 3, 5, 10, 15, 20, 30, 40]]}")

figure, (ax,) = panels(1)
ax.plot(jumps, color=COLOURS["paper"], linewidth=0.6, alpha=0.5)
ax.plot(extremes, color="black", linewidth=1)
ax.axhline(expected, color=COLOURS["exact"], linestyle="--", label="exact posterior mean")
ax.set(xlabel="sweep", ylabel="jumps in the path", ylim=(0, None))
ax.legend(frameon=False)
save(figure, options, "burn-in")
