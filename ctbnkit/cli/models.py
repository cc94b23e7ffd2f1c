"""`ctbnkit models`"""

import os
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from ctbnkit.cli.messages import say
from ctbnkit.cli.screen import print_text_table
from ctbnkit.errors import ModelError, suggestion
from ctbnkit.io.atomic import atomic_path
from ctbnkit.io.model_json import bundled_models
from ctbnkit.io.model_text import parse_json


def run(options: Namespace) -> None:
    bundled = bundled_models()
    if options.name is None:
        if options.output is not None:
            raise ValueError(f"Name the model to copy. {suggestion('', bundled)}")
        rows = [(name, parse_json(path.read_text("utf-8"))["description"]) for name, path in bundled.items()]
        print_text_table(pd.DataFrame(rows, columns=["name", "description"]))
    elif options.name not in bundled:
        raise ModelError(f"There is no bundled model {options.name!r}. {suggestion(options.name, bundled)}")
    elif options.output in (None, "-"):
        sys.stdout.write(bundled[options.name].read_text("utf-8"))
    else:
        _copy(bundled[options.name], Path(options.output).expanduser())


def _copy(model: Path, target: Path) -> None:
    if target.suffix.lower() != ".json":
        target = target / model.name
    copies = {model: target, model.with_suffix(".csv"): target.with_suffix(".csv")}
    for path in copies.values():
        if os.path.lexists(path):
            raise ValueError(f"{path} exists, and may hold your edits. Remove it, or choose another name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    for source, path in copies.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(source.read_bytes())
    say(f"Wrote the model to {target} and its example evidence to {target.with_suffix('.csv')}.")
