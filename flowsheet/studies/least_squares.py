"""Bounded least squares by SciPy's trust region, for residuals that are dear and may fail."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowsheet.errors import FlowsheetError
from flowsheet.studies.unknowns import Unknown

Problem = Callable[[np.ndarray], tuple[np.ndarray, Callable[[], np.ndarray]]]
"""From values to their residuals, and a way to get the Jacobian there."""


@dataclass(frozen=True, eq=False)
class Minimum:
    values: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    converged: bool


class _Arrived(Exception):
    pass


class Scale:
    """Coordinates in which the unknowns start at 1, and 1 is a large change. Wide positive ranges are logarithmic."""

    def __init__(self, unknowns: list[Unknown], origin: np.ndarray) -> None:
        self.lower, self.upper = np.array([(each.lower, each.upper) for each in unknowns]).T
        width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 0.0)
        self.logarithmic = (self.lower > 1e-8 * np.abs(origin)) & (self.lower > 1e-9) & (width > 20 * self.lower)
        sizes = np.maximum(np.abs(origin), 0.05 * width)
        self.origin, self.sizes = origin, np.where(sizes > 0, sizes, 1.0)

    def to(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return 1 + np.where(self.logarithmic, np.log(values / self.origin), (values - self.origin) / self.sizes)

    def back(self, point: np.ndarray) -> np.ndarray:
        grown = self.origin * np.exp(np.where(self.logarithmic, point - 1, 0))
        values = np.where(self.logarithmic, grown, self.origin + (point - 1) * self.sizes)
        values = np.where(point <= self.to(self.lower) + 1e-9, self.lower, values)
        return np.where(point >= self.to(self.upper) - 1e-9, self.upper, values)

    def slopes(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, values, self.sizes)


def minimum(problem: Problem, unknowns: list[Unknown], first: np.ndarray, rtol: float) -> Minimum:
    """The least squares near `first`. Only a failure there is raised: elsewhere it shortens the step."""
    from scipy.optimize import least_squares

    search = LeastSquaresSolver(problem, Scale(unknowns, first), rtol)
    options: dict[str, Any] = {"ftol": 1e-10, "xtol": rtol, "gtol": None, "max_nfev": 100 + 10 * len(first)}
    # Strictly inside, since SciPy would move a point on a bound by too little to tell.
    inside = np.minimum(1e-6, (search.upper - search.lower) / 4)
    begin = np.clip(1.0, search.lower + inside, search.upper - inside)
    try:
        with np.errstate(all="ignore"):
            found = least_squares(search.residuals, begin, search.jacobian, (search.lower, search.upper), **options)
        return search.finished(found.status > 0 and search.gain < 0.1)
    except _Arrived:
        return search.finished(True)


class LeastSquaresSolver:
    def __init__(self, problem: Problem, scale: Scale, rtol: float) -> None:
        self.problem, self.scale, self.rtol = problem, scale, rtol
        self.lower, self.upper = scale.to(scale.lower), scale.to(scale.upper)
        self.tried: Any = None
        self.best: Any = None
        self.gain = np.inf

    def residuals(self, point: np.ndarray) -> np.ndarray:
        try:
            self.tried = self.problem(self.scale.back(point))
        except FlowsheetError:
            if self.tried is None:
                raise
            return np.full(len(self.tried[0]), np.inf)
        return self.tried[0]

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """SciPy asks for it at each point that it accepts, just after the residuals."""
        from scipy.optimize import lsq_linear

        residuals, jacobian = self.tried[0], self.tried[1]()
        scaled = jacobian * self.scale.slopes(self.scale.back(point))
        # Where a Gauss-Newton step would lead. The ridge holds still what the data do not see.
        ridge = (1e-6 * np.linalg.norm(scaled, axis=0).max() or 1.0) * np.eye(len(point))
        room = self.lower - point, self.upper - point
        step = lsq_linear(np.vstack([scaled, ridge]), np.append(-residuals, 0 * point), room, "bvls", 1e-14).x
        self.best = point.copy(), residuals, jacobian, step
        variance = residuals @ residuals / max(len(residuals) - len(point), 1)
        # The square of that step, in standard errors. The rest is lost in the noise of the data or the solver.
        self.gain = 0.0 if np.abs(step).max() < 100 * self.rtol else np.sum((scaled @ step) ** 2) / (variance or 1.0)
        if self.gain < 1e-4:
            raise _Arrived
        return scaled

    def finished(self, converged: bool) -> Minimum:
        """The last step is short, so it needs no new Jacobian. It also lands exactly on a bound."""
        point, residuals, jacobian, step = self.best
        last = self.residuals(point + step)
        if np.abs(step).max() < 1e-2 and last @ last <= (1 + 100 * self.rtol) * (residuals @ residuals):
            point, residuals = point + step, last
        return Minimum(self.scale.back(point), residuals, jacobian, converged)
