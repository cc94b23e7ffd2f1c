"""Time `fit` beside R's msm on the heart-transplant data, with and without misclassification.

    Rscript -e 'write.csv(msm::cav, "cav.csv", row.names = FALSE)'
    python tests/benchmarks/fit.py cav.csv

Both start from the same values and give standard errors. Times are CPU seconds, without reading the data.
"""

import argparse
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ctbnkit as ck

REPEATS = 5
STATES = [1, 2, 3, 4]
RATES = 0.2 * np.array([[0, 1, 0, 1], [1, 0, 1, 1], [0, 1, 0, 1], [0, 0, 0, 0]])
CONFUSION = np.array([[0.9, 0.1, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.9, 0], [0, 0, 0, 1]])

MSM = """
cav <- read.csv(commandArgs(TRUE)[1])
library(msm)
for (i in 1:{repeats}) {{
  used <- system.time(m <- msm(state ~ years, subject = PTNUM, data = cav, deathexact = 4, {arguments}))
  cat(used[[1]] + used[[2]], format(m$minus2loglik, digits = 12), "\\n")
}}
"""


def in_r(matrix):
    return f"matrix(c({', '.join(map(str, matrix.ravel()))}), 4, byrow = TRUE)"


def problems(cav):
    """Each as a name, a network, its table, and the same model in msm's arguments."""
    table = cav[["PTNUM", "years", "state"]]
    yield "panel", ck.mjp(RATES, STATES, initial=1), table, f"qmatrix = {in_r(RATES)}"

    network = ck.mjp(np.triu(RATES), STATES, initial=1)
    network.add_observation("grade", ck.Categorical(STATES, CONFUSION), ["state"])
    sure = (cav["firstobs"] == 1) | (cav["state"] == 4)
    table = table.assign(state=cav["state"].where(sure), grade=cav["state"].mask(sure))
    errors = CONFUSION - np.diag(np.diag(CONFUSION))
    arguments = f"qmatrix = {in_r(np.triu(RATES))}, ematrix = {in_r(errors)}, obstrue = firstobs"
    yield "misclassified", network, table, arguments


def time_ours(network, table):
    evidence = ck.read_evidence(table, network, subject="PTNUM", time="years", entered={"state": [4]})
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        fitted = ck.fit(network, evidence)
        fitted.parameters()
        seconds.append(time.process_time() - began)
    return seconds, fitted


def time_msm(path, arguments):
    script = MSM.format(repeats=REPEATS, arguments=arguments)
    run = subprocess.run(["Rscript", "-", path], input=script, capture_output=True, text=True, check=True)
    seconds, deviance = np.loadtxt(run.stdout.splitlines()).T
    return seconds, deviance[0]


def describe(seconds, deviance):
    return f"-2 log L {deviance:.4f}, first call {seconds[0]:.3f} s, median {np.median(seconds):.3f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cav", type=Path)
    path = parser.parse_args().cav
    for name, network, table, arguments in problems(pd.read_csv(path)):
        ours, fitted = time_ours(network, table)
        print(fitted.parameters()[["name", "estimate", "lower", "upper"]].to_string(index=False))
        print(f"{name}, ctbnkit: {describe(ours, -2 * fitted.log_likelihood)}")
        if shutil.which("Rscript"):
            theirs, deviance = time_msm(path, arguments)
            print(f"{name}, msm:     {describe(theirs, deviance)}")
            print(f"{name}, ratio of medians: {np.median(ours) / np.median(theirs):.3f}\n", flush=True)
