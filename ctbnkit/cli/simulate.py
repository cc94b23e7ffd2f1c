"""`ctbnkit simulate`"""

import os
from argparse import Namespace
from typing import Any

import ctbnkit as ck
from ctbnkit.cli.inputs import given
from ctbnkit.cli.messages import say
from ctbnkit.cli.outputs import check_destinations, write_output
from ctbnkit.model.network import CTBN


def run(options: Namespace) -> None:
    words = options.inputs or []
    is_table = len(words) == 1 and ("=" not in words[0] or os.path.exists(words[0]))
    options.input_table = words[0] if is_table else None
    check_destinations(options)
    network = ck.load_model(options.model)
    settings = _from_table(network, options) if is_table else _from_options(words, options)
    simulation = ck.simulate(network, **settings, **given(options, "subjects", "times", "seed"))
    if options.observe is options.continuous is options.times is None:
        evidence = simulation.evidence
    else:
        evidence = simulation.observe(options.observe or None, continuous=options.continuous or ())
    say(simulation._headline())
    write_output(evidence.to_frame(), options.output)


def _from_table(network: CTBN, options: Namespace) -> dict[str, Any]:
    if options.subjects is not None:
        raise ValueError("The table of inputs gives the subjects. Leave out --subjects.")
    return {"inputs": ck.read_evidence(options.input_table, network, **given(options, "start", "end"))}


def _from_options(words: list[str], options: Namespace) -> dict[str, Any]:
    if options.end is None:
        raise ValueError("Say with --end how long to simulate.")
    inputs = {node: state for node, _, state in (word.partition("=") for word in words)}
    if len(inputs) < len(words) or not all(inputs.values()):
        raise ValueError("--inputs takes NODE=STATE once for each input node, or else one table.")
    return {"inputs": inputs, **given(options, "start", "end")}
