"""Long simulation-based calibration: `python tests/benchmarks/long_calibration.py [REPLICATES]`.

For each problem, with and without the collapsed move, it prints each parameter's ranks in five bins and the
p-value of a chi-squared test that they are uniform. It fails if one is below 0.01 over the number of tests.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from calibration import PROBLEMS, RANKS, ranks

BINS = 5


def main(replicates):
    p_values = []
    for problem in PROBLEMS:
        for collapse in (False, True):
            options = {"collapse": collapse, "thin": 4 if collapse else 12, "warm_up": 60}
            found = np.array([ranks(problem, replicate, **options) for replicate in range(replicates)])
            print(f"{problem.__name__}, {'with' if collapse else 'without'} the collapsed move")
            for column in found.T:
                counts = np.bincount(column * BINS // RANKS, minlength=BINS)
                p_values.append(stats.chisquare(counts).pvalue)
                print(f"  {counts}  p = {p_values[-1]:.3f}", flush=True)
    print(f"The smallest of {len(p_values)} p-values is {min(p_values):.3f}.")
    return min(p_values) < 0.01 / len(p_values)


if __name__ == "__main__":
    sys.exit(int(main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)))
