"""Draws in the shape that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctbnkit.arrays import Floats, Ints


def as_dataset(keys: pd.DataFrame, values: Floats, draws: Ints, parameters: Mapping[str, Floats]) -> Any:
    """`values` is (chains, draws, rows of `keys`). A node gets variables such as pain_time and pain_count."""
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray. Install it with: pip install xarray") from None
    variables: dict[str, Any] = {name: (("chain", "draw"), drawn) for name, drawn in parameters.items()}
    coordinates: dict[str, Any] = {"chain": np.arange(len(values)), "draw": draws}

    def unused(name: str) -> str:
        return unused(name + "_") if name in variables or name in coordinates else name

    for name in coordinates.keys() & variables.keys():
        variables[unused(name)] = variables.pop(name)
    for (node, statistic), rows in keys.groupby(["node", "statistic"], sort=False):
        axis = unused(f"{node}_{'state' if statistic == 'time' else 'jump'}")
        coordinates[axis] = [
            (f"{state}" if statistic == "time" else f"{state} -> {to}") + (f" | {given}" if given else "")
            for given, state, to in zip(rows["given"], rows["state"], rows["to"], strict=True)
        ]
        variables[unused(f"{node}_{statistic}")] = (("chain", "draw", axis), values[:, :, rows.index])
    return xarray.Dataset(variables, coordinates)
