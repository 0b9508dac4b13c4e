"""Newton's method for a state of rest. Its unknowns, y, are x and then z."""

from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from flowsheet.codegen.evaluate import BufferedFunction
from flowsheet.solve.integrate.dynamics import Dynamics
from flowsheet.solve.steady.stability import Blocks

_SMALL = 250
"""Up to this many unknowns, CasADi factorises in less time than it takes to hand a matrix to SciPy."""
_MOST_ITERATIONS, _CAUTIOUS = 25, 12
"""In the first of them from afar, no positive value falls by more than half."""


class Equations:
    """The rates and residuals, and their Jacobian. They share their kernels with the integrator."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.states, self.size = states, size = dynamics.states, dynamics.states + dynamics.algebraics
        self.discrete = dynamics.discrete
        values = dynamics.function("values", "ode alg")
        slopes = dynamics.jacobian("jacobian", np.arange(states))
        y = ca.MX.sym("y", size)
        (p, u) = values.mx_in()[3:]
        point = 0.0, y[:states, :], y[states:, :], p, u
        by_x, alg_x, by_z, alg_z = slopes(*point)
        jacobian = ca.blockcat(by_x, by_z, alg_x, alg_z)
        self.layout = layout = jacobian.sparsity() + ca.Sparsity.diag(size)
        self.values = ca.Function("values", [y, p, u], [ca.densify(ca.vertcat(*values(*point)))])
        self.jacobian = ca.Function("jacobian", [y, p, u], [ca.project(jacobian, layout)])
        self.rows = np.array(layout.row(), dtype=np.int32)
        self._starts = np.array(layout.colind(), dtype=np.int32)
        self.columns = np.repeat(np.arange(size), np.diff(self._starts))
        self.diagonal = np.flatnonzero(self.rows == self.columns)[:states]
        """Where the states' own slopes lie among the nonzeros."""
        self._blocks: tuple[np.ndarray, Blocks | None] = np.zeros(len(self.rows), dtype=bool), None

    def surely_decays(self, nonzeros: np.ndarray, scale: np.ndarray) -> bool:
        """Return whether a quick test proves a root with this Jacobian stable. False means only that it does not."""
        if self.size == self.states <= _SMALL:
            # Slopes that have never been other than zero, such as those of an unused dispersion, join no blocks.
            present, blocks = self._blocks
            if blocks is None or nonzeros[~present].any():
                present = present | (nonzeros != 0)
                self._blocks = present, blocks = present, Blocks(self.rows[present], self.columns[present], self.size)
            return blocks.decay(nonzeros[present], scale)
        return False

    def matrix(self, nonzeros: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((nonzeros, self.rows.copy(), self._starts.copy()), shape=(self.size, self.size))

    @cached_property
    def solver(self) -> ca.Function:
        matrix = ca.MX.sym("matrix", self.layout)
        right = ca.MX.sym("right", self.size)
        return ca.Function("solve", [matrix, right], [ca.solve(matrix, right, "qr", {"eps": 0.0})])


class Newton:
    """The equations under one set of constants. Errors below `nominal` count as absolute."""

    def __init__(self, equations: Equations, given: tuple[np.ndarray, np.ndarray], nominal: np.ndarray) -> None:
        self._equations = equations
        self._nominal = nominal
        self.iterations = 0
        self.given = given
        self._values = BufferedFunction(equations.values)
        self._jacobian = BufferedFunction(equations.jacobian)
        self._solver = BufferedFunction(equations.solver) if equations.size <= _SMALL else None

    def values(self, y: np.ndarray) -> np.ndarray:
        return self._values(y, *self.given)[0].copy()

    def slopes(self, y: np.ndarray) -> np.ndarray:
        """The nonzeros of the Jacobian."""
        return self._jacobian(y, *self.given)[0].copy()

    def _factorised(self, y: np.ndarray, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        equations = self._equations
        nonzeros = self.slopes(y)
        solver = self._solver
        nonzeros[equations.diagonal] -= shift
        if solver is None:
            return linalg.splu(equations.matrix(nonzeros), relax=1, panel_size=1).solve
        scale = np.abs(y) + self._nominal  # QR mixes the rows, so a trace would drown in the others' round-off.
        nonzeros *= scale[equations.columns] / scale[equations.rows]
        return lambda right: scale * solver(nonzeros, right / scale)[0]

    def root(self, start: np.ndarray, reach: float, shift: float) -> tuple[np.ndarray, bool] | None:
        """The root within `reach` of the start, and whether it has neighbours that are roots too.

        The steps are implicit Euler steps of `1 / shift` days. Unlike plain Newton, they keep what a closed unit holds.
        """
        y = start
        last = np.nan
        solve = None
        with np.errstate(all="ignore"):
            for iteration in range(_MOST_ITERATIONS):
                self.iterations += 1
                try:
                    solve = solve or self._factorised(y, shift)
                except RuntimeError:
                    return None
                step = solve(self.values(y))
                scale = np.abs(y) + self._nominal
                size = np.abs(step / scale).max()
                if size > 1e-2 and reach == np.inf and iteration < _CAUTIOUS:
                    # From afar, a saturating rate sends the step far below zero, where all rates are cut off.
                    step = np.where(y > 0, np.minimum(step, y / 2), step)
                y = y - step
                if not size < np.inf or (reach < np.inf and distance(y, start, self._nominal) > reach):
                    return None
                # Near the end, the next step is foreseen from this one's gain. With no gain, round-off has the say.
                if size < 1e-12 or (size < 1e-8 and (size * size / last < 1e-13 or size > last / 2)):
                    if reach < np.inf and not self._attracts(y, start, solve):
                        return None
                    push = shift * scale * (2 + np.cos(np.arange(len(y))))
                    push[self._equations.states :] = 0
                    push[self._equations.discrete] = 0
                    return y, bool(np.abs(solve(push) / scale).max() > 0.1)
                if self._solver is not None or size > 1e-2 or size > last / 10:
                    solve = None
                last = size
        return None

    def _attracts(self, root: np.ndarray, start: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Whether the slopes at the root explain the rates at the start. If not, Newton may have leapt a ridge."""
        scale = np.abs(root) + self._nominal
        gap = (start - root) / scale
        foreseen = solve(self.values(start)) / scale
        return bool(np.abs(gap).max() < 1e-3 or np.abs(foreseen - gap).max() < 0.5 * np.abs(gap).max())


def distance(y: np.ndarray, other: np.ndarray, nominal: np.ndarray) -> float:
    """The largest relative difference."""
    return float((np.abs(y - other) / (np.maximum(np.abs(y), np.abs(other)) + nominal)).max())
