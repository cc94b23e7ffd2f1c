"""The picture in the README: what went on between a few looks at a patient who took a painkiller."""

import pandas as pd
from measuring import read_options, save

import ctbnkit as ck

options = read_options(__doc__)

network = ck.load_model("drug_effect")
notes = pd.DataFrame(
    [
        (0, "uptake", "yes"),
        (0, "concentration", "low"),
        (0, "pain", "yes"),
        (0, "drowsy", "no"),
        (2, "drowsy", "yes"),
        (4, "pain", "no"),
        (7, "drowsy", "no"),
        (9, "pain", "yes"),
    ],
    columns=["time", "node", "value"],
)
evidence = ck.read_evidence(notes, network, end=12)
post = ck.sample(network, evidence, draws=1000 if options.quick else 10_000, seed=0, progress=False)

ax = ck.plot.marginals(post, nodes=["uptake", "concentration", "pain", "drowsy"])
save(ax.figure, options, "drug-effect")
