"""Tables of one quantity against another, such as a pump's curve."""

from collections.abc import Iterator, Mapping

import casadi as ca
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import flowsheet as fs

_FEWEST_POINTS = 8
"""Tables are padded to this length, or to a doubling of it, so that most units with a table are of one kind."""
_NARROWEST = 1e-9
"""The least width of a segment. It keeps the slope of a padded or upright segment finite."""


def ramp(value: fs.Expr, width: fs.Expr) -> fs.Expr:
    """Return 0 where `value` is negative and 1 where it is above `width`, joined by a straight line."""
    return ca.fmin(ca.fmax(value * (1 / width), 0), 1)


class Curve(fs.Part):
    """A table whose points are joined by straight lines. Beyond its ends it keeps the nearest value.

    Parameters
    ----------
    x, y
        The points, in the units that the component with the curve names. `x` must not fall.

    Examples
    --------
    >>> float(Curve([0, 2], [10, 30]).at(0.5))
    15.0
    """

    x = fs.Parameter((0.0,), None, "Argument at each point; the last is repeated to fill the table")
    y = fs.Parameter((0.0,), None, "Value at each point")

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        super().__init__(np.atleast_1d(x), np.atleast_1d(y))
        length = _FEWEST_POINTS
        while length < len(self.x):
            length *= 2
        self.x = np.pad(self.x, (0, length - len(self.x)), mode="edge")
        self.y = np.pad(self.y, (0, length - len(self.y)), mode="edge")

    def check(self) -> None:
        if len(self.x) != len(self.y) or len(self.x) == 0:
            raise fs.FlowsheetError(f"A curve needs a value for each point, but has {len(self.y)} for {len(self.x)}.")
        falls = np.flatnonzero(np.diff(self.x) < 0)
        if falls.size:
            before = self.x[falls[0]]
            after = self.x[falls[0] + 1]
            raise fs.FlowsheetError(f"A curve's points must rise, but {after:g} follows {before:g}. Sort them.")

    def _segments(self) -> Iterator[tuple[fs.Expr, fs.Expr, fs.Expr, fs.Expr]]:
        """Yield the first argument, the width, the first value and the rise of each segment."""
        for left in range(self.x.shape[0] - 1):
            width = ca.fmax(self.x[left + 1] - self.x[left], _NARROWEST)
            yield self.x[left], width, self.y[left], self.y[left + 1] - self.y[left]

    def at(self, x: fs.Expr) -> fs.Expr:
        """Return the value at `x`."""
        return self.y[0] + sum(rise * ramp(x - start, width) for start, width, _, rise in self._segments())

    def in_steps(self, x: fs.Expr, width: fs.Expr) -> fs.Expr:
        """Return the value of the first point beyond `x`. Each step is spread over `width`, centred on its point."""
        return self.y[0] + sum(rise * ramp(x - (start - width / 2), width) for start, _, _, rise in self._segments())

    def integral(self, x: fs.Expr) -> fs.Expr:
        """Return the integral from the first point up to `x`, or up to the last point if `x` lies beyond it."""
        total: fs.Expr = 0.0
        for start, width, value, rise in self._segments():
            covered = ca.fmin(ca.fmax(x - start, 0), width)
            total += covered * (value + rise / (2 * width) * covered)
        return total


def as_curve(points: object, name: str) -> Curve:
    """Return a Curve from pairs of numbers, a dict or a Series. `name` is that of the field, for the message."""
    if isinstance(points, Curve):
        return points
    pairs = list(points.items()) if isinstance(points, Mapping | pd.Series) else points
    try:
        table = np.array(pairs, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 2:
        raise fs.FlowsheetError(f"{name} must be a list of pairs of numbers, such as [(0, 10), (2, 30)].")
    try:
        return Curve(table[:, 0], table[:, 1])
    except fs.FlowsheetError as error:
        raise fs.FlowsheetError(f"{name}: {error}") from None


class CurveOption(fs.Option):
    """An option that holds a `Curve` of values that are not negative, and that takes one as a list of pairs."""

    def __init__(self, doc: str) -> None:
        super().__init__(None, doc, kind=Curve)

    def accept(self, value: object, name: str) -> Curve | None:
        if value is None:
            return None
        curve = as_curve(value, name)
        if curve.y.min() < 0:
            raise fs.FlowsheetError(f"{name} has a value of {curve.y.min():g}, but none may be negative.")
        return curve
