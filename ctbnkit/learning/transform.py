"""Maps unknowns to and from coordinates that may take any real value."""

from enum import IntEnum

import numpy as np

from ctbnkit.arrays import Floats, Ints

_TINY = 1e-300


class Support(IntEnum):
    REAL = 0
    POSITIVE = 1
    SIMPLEX = 2


class Transform:
    """Positive values go to logs; a distribution to log odds against its last entry, which is dropped."""

    def __init__(self, support: Ints, simplex: Ints) -> None:
        """`simplex` numbers each value's distribution from 0, in runs, and is -1 for other values."""
        self._logged = support != Support.REAL
        self._members = np.flatnonzero(simplex >= 0)
        self._group = simplex[self._members]
        self._first = np.flatnonzero(np.diff(self._group, prepend=-1))
        self._last = self._members[np.flatnonzero(np.diff(self._group, append=-1))]
        # The value that each coordinate stands for.
        self.kept: Ints = np.setdiff1d(np.arange(len(support)), self._last)
        self.size = len(self.kept)

    def unconstrain(self, values: Floats) -> Floats:
        full = np.log(np.maximum(values, _TINY), out=np.array(values, dtype=float), where=self._logged)
        full[self._members] -= full[self._last][self._group]
        return full[self.kept]

    def constrain(self, coordinates: Floats) -> Floats:
        full = np.zeros(len(self._logged))
        full[self.kept] = coordinates
        if len(self._members):
            full[self._members] -= np.maximum.reduceat(full[self._members], self._first)[self._group]
        np.exp(np.minimum(np.maximum(full, -690), 690), out=full, where=self._logged)
        if len(self._members):
            full[self._members] /= np.add.reduceat(full[self._members], self._first)[self._group]
        return full

    def log_jacobian(self, values: Floats) -> float:
        """What turns a log density of the values into one of the coordinates."""
        return float(np.log(values[self._logged]).sum())
