"""The errors and warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """The network, or the file that describes it, is wrong or past a limit."""


class EvidenceError(ValueError):
    """The evidence cannot be read, or does not fit the network."""


class ImpossibleEvidence(EvidenceError):
    """The evidence has probability zero under the network."""


class ConvergenceWarning(UserWarning):
    """The chains, or an optimiser, may not have reached the right answer."""


def suggestion(wrong: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists the first few."""
    names = [str(name) for name in known]
    by_folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(str(wrong).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}."
