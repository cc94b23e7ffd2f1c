"""An MMPP: the time for 100 effective samples as the events, the window and the states grow.

With fixed rates, the method "exact" is the sampler of Fearnhead and Sherlock.
"""

import numpy as np
import pandas as pd
from measuring import load_kernels, measure, panels, plot_costs, random_mmpp, read_options, save

import ctbnkit as ck

options = read_options(__doc__)
repeats, draws, learning_draws = (1, 40, 20) if options.quick else (3, 5000, 1000)
load_kernels()


def with_events(count, end, states, seed, initial=None):
    """A model whose event rates suit this many events, and that many, placed along a path of it."""
    brightness = count / end / ((states + 1) / 2)
    network = random_mmpp(states, np.random.default_rng(seed), initial, brightness)
    brighter = network.copy()
    brighter.set_parameters(**{name: 30 * rate for name, rate in network.parameters.items()})
    events = ck.simulate(brighter, end, seed=seed).observations().sample(count, random_state=seed)
    return network, ck.read_evidence(pd.DataFrame({"time": events["time"]}), network, start=0, end=end)


# For each size: the events, the window and the states.
experiments = {
    "events in a window of 10": {n: (n, 10, 5) for n in (10, 100, 1000, 10_000)},
    "window, with 10 events": {t: (10, t, 5) for t in (10, 30, 100, 300)},
    "window, with 3 events a unit": {t: (3 * t, t, 5) for t in (10, 30, 100, 300)},
    "states": {n: (10, 10, n) for n in (5, 10, 20, 40, 80)},
}

figure, axes = panels(4, 2)
for fixed_ax, learned_ax, (name, problems) in zip(axes[:4], axes[4:], experiments.items(), strict=True):
    fixed, learned = [], []
    for seed in range(repeats):
        for size, problem in list(problems.items())[: 2 if options.quick else None]:
            network, evidence = with_events(*problem, seed)
            for method in ("paper", "auto", "exact"):
                fixed.append({name: size} | measure(network, evidence, method, draws, seed))
            for initial in ("stationary", None) if name == "states" else ("stationary",):
                run = measure(
                    *with_events(*problem, seed, initial), "paper", learning_draws, seed, learn=True
                )
                learned.append(
                    {name: size} | run | {"method": "paper" if initial else "paper, uniform start"}
                )
    plot_costs(fixed_ax, fixed, name)
    plot_costs(learned_ax, learned, name)
    learned_ax.set_ylim(100, 20_000)
for ax, title in ((axes[0], "fixed rates"), (axes[4], "learned rates")):
    ax.set_title(title, loc="left")
axes[0].legend(frameon=False)
axes[-1].legend(frameon=False)
save(figure, options, "mmpp-scaling")
