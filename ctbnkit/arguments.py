"""Checks on the plain arguments of public functions."""

import operator
import secrets
from typing import Any


def whole_number(value: Any, name: str, least: int = 1) -> int:
    try:
        number = operator.index(int(value) if isinstance(value, float) and value.is_integer() else value)
    except TypeError:
        number = least - 1
    if number < least or isinstance(value, bool):
        raise ValueError(f"{name} is {value!r}; give a whole number, {least} or more.")
    return number


def seed_or_new(seed: Any) -> int:
    """Short enough to type in again."""
    return secrets.randbelow(10**9) if seed is None else whole_number(seed, "seed", 0)


def central_tails(level: float) -> tuple[float, float]:
    """The probabilities below the two ends of a central interval."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}; give a probability such as 0.9.")
    return 0.5 - level / 2, 0.5 + level / 2
