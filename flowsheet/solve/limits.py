"""Watching the physical limits that components assert."""

from typing import Any

import casadi as ca
import numpy as np

from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import System
from flowsheet.codegen.evaluate import Evaluator, Source


class Limits:
    """The limits that stop a run or, with `warning`, those that only warn."""

    def __init__(self, system: System, warning: bool) -> None:
        # A component's own limit explains more than the general one that it trips at the same time.
        self._bounds = sorted((b for b in system.bounds if b.warn == warning), key=lambda bound: not bound.declared)
        sizes = [len(bound.values) for bound in self._bounds]
        self._bound_of = np.repeat(np.arange(len(sizes)), sizes)
        self._signs = np.repeat([float(bound.sign) for bound in self._bounds], sizes)
        none = np.empty(0, dtype=int)
        self._values = system.at(np.concatenate([none, *(bound.values for bound in self._bounds)]))
        self._limits = system.at(np.concatenate([none, *(bound.limits for bound in self._bounds)]))
        self._evaluate = Evaluator(system, ca.vertcat(self._values, self._limits))
        moving = ca.vertcat(*system.symbols.inputs[:3])
        self._moving = np.array(ca.which_depends(self._values - self._limits, moving, 1, True) if sizes else [], bool)
        self.moving = bool(self._moving.any())
        """Whether some limit reads the states or the clock, and so may be passed between two samples."""

    @staticmethod
    def of(system: System, warning: bool = False) -> "Limits":
        return system.cached(("limits", warning), lambda: Limits(system, warning))

    def excess(self, rtol: Any) -> Any:
        """An expression that is positive while a limit on the states is passed, or None if there is no such limit."""
        rows = np.flatnonzero(self._moving)
        if not len(rows):
            return None
        values, limits = rows_of(self._values, rows), rows_of(self._limits, rows)
        slack = _slack(ca.fabs(limits), rtol)
        return ca.sum1(ca.fmax(0, ca.DM(self._signs[rows]) * (limits - values) - slack))

    def first(
        self, times: np.ndarray, x: np.ndarray, z: np.ndarray, source: Source, rtol: float
    ) -> tuple[int, str, str] | None:
        """The first row at which a limit is passed, with its message and its advice."""
        return next(iter(self.passed(times, x, z, source, rtol)), None)

    def passed(
        self, times: np.ndarray, x: np.ndarray, z: np.ndarray, source: Source, rtol: float
    ) -> list[tuple[int, str, str]]:
        """For each limit that is passed, earliest first: the row, the message and the advice."""
        if not self._bounds:
            return []
        both = self._evaluate(times, x, z, source)
        values, limits = both[:, : len(self._signs)], both[:, len(self._signs) :]
        with np.errstate(invalid="ignore"):
            excess = self._signs * (limits - values)
            passed = excess > _slack(np.abs(limits), np.where(self._moving, rtol, 1e-10))
        if not passed.any():
            return []
        # Limits that trip together differ in their slack, so one that is only touched by then counts as passed too.
        earliest = int(np.argmax(passed.any(axis=1)))
        passed[earliest] |= excess[earliest] > 1e-9 * (np.abs(limits[earliest]) + 1)
        found = []
        for index in np.unique(self._bound_of[passed.any(axis=0)]):
            columns, bound = np.flatnonzero(self._bound_of == index), self._bounds[index]
            row = int(np.argmax(passed[:, columns].any(axis=1)))
            column = columns[np.nanargmax(excess[row, columns])]
            value, limit = f"{values[row, column]:.6g}", f"{limits[row, column]:.6g}"
            found.append((row, bound.message.replace("{value}", value).replace("{limit}", limit), bound.advice))
        return sorted(found, key=lambda item: item[0])


def _slack(size: Any, rtol: Any) -> Any:
    """How far the solver's own error may carry a value past a limit of this size."""
    return 10 * rtol * (size + (size == 0))
