"""What the methods built on CasADi's integrators share."""

import contextlib
import io
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.integrate.dynamics import Dynamics

RESOLUTION = 1e-9
"""CasADi's IDAS does not integrate from one grid point to the next if they are fewer days apart than this."""
_IDAS = {
    "linear_solver": "qr",
    "linear_solver_options": {"eps": 0.0},  # Its test for singularity is absolute, and trips on small units.
    "calc_ic": False,  # IDACalcIC fails even on some plain ODEs. Start values are made consistent beforehand.
    "max_num_steps": 50_000,
    "show_eval_warnings": False,
    "disable_internal_warnings": True,
}


def integrator(method: str, dae: Any, start: float, grid: Any, options: dict[str, Any]) -> Any:
    """One of CasADi's integrators. For IDAS, `options` are laid over those that suit these plants."""
    return ca.integrator("run", method, dae, start, list(grid), (_IDAS if method == "idas" else {}) | options)


@contextlib.contextmanager
def suppress_solver_output() -> Iterator[None]:
    """Keep a solver's chatter from the user, and let Ctrl-C arrive as what it is."""
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stderr(chatter):
            yield
    except (RuntimeError, SystemError) as error:
        if "KeyboardInterrupt" in str(error) + chatter.getvalue() or isinstance(error.__cause__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise


@dataclass(frozen=True, eq=False)
class Tolerances:
    """The tolerances of a run. `nominal` has a size for each element of x and z."""

    rtol: float
    nominal: np.ndarray
    max_step: float = 0.0


@dataclass(frozen=True, eq=False)
class SegmentResult:
    """The solution on a grid, as far as it could be found. `stopped` is the point that it failed to reach."""

    times: np.ndarray
    x: np.ndarray
    z: np.ndarray
    integrals: np.ndarray
    counts: dict[str, int]
    stopped: float | None


class Integrator(ABC):
    """A way to integrate one system. The pieces of its inputs are CasADi's controls, so it stops at each bend."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.work, self.reads_time = dynamics, dynamics.work, dynamics.reads_time

    def constants(self, course: PiecewiseInputs, rtol: float) -> np.ndarray:
        """The integrator's own parameters for a run."""
        return self.dynamics.constants(course.inputs.constants, rtol)

    def advance(
        self,
        grid: np.ndarray,
        x: np.ndarray,
        z: np.ndarray,
        course: PiecewiseInputs,
        constants: np.ndarray,
        tolerances: Tolerances,
        frozen: float | None = None,
    ) -> SegmentResult:
        """Integrate afresh from `grid[0]`. The grid holds every knot on the way. `frozen` stops the model's clock."""
        piece, count = course.piece(np.concatenate([grid[:1], grid[:-1]])), len(course.slots)
        u = np.empty((len(grid), 3 + 2 * count))
        u[:, :2] = (grid[0], 1.0) if frozen is None else (frozen, 0.0)
        u[:, 2] = course.breakpoints[piece] - grid[0]
        u[:, 3 : 3 + count], u[:, 3 + count :] = course.values[piece], course.slopes[piece]
        dynamics = self.dynamics
        xs, zs, integrals = outputs = [
            np.full((len(grid), size), np.nan)
            for size in (len(x) + dynamics.error_control_states, len(z), dynamics.integrals)
        ]
        xs[0], zs[0], integrals[0] = 0.0, z, 0.0
        xs[0, : len(x)] = x
        counts = self._fill(outputs, grid - grid[0], u, constants, tolerances)
        finite = np.isfinite(xs.sum(axis=1) + zs.sum(axis=1))
        good = len(grid) if finite.all() else max(int(np.argmin(finite)), 1)
        stopped = None if good == len(grid) else float(grid[good])
        return SegmentResult(grid[:good], xs[:good, : len(x)], zs[:good], integrals[:good], counts, stopped)

    @abstractmethod
    def _fill(
        self, outputs: list[np.ndarray], clock: np.ndarray, u: np.ndarray, constants: np.ndarray, tolerances: Tolerances
    ) -> dict[str, int]:
        """Fill x, z and the integrals from their first row on, as far as possible. Return the counts.

        Row k of `u` holds for the interval that ends at `clock[k]`.
        """
