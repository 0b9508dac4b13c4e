"""IPOPT on a function that is dear, and may fail."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.errors import FlowsheetError
from flowsheet.solve.integrate.base import suppress_solver_output

Problem = Callable[[np.ndarray], tuple[np.ndarray, Callable[[], np.ndarray]]]
"""From a point to the objective followed by the constraints, and a way to get their Jacobian there."""
Range = tuple[np.ndarray, np.ndarray]

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 50,
    "limited_memory_init_val": 0.05,
    # The adaptive barrier falls too early among the many like rows of a path constraint, and the steps then jam.
    "mu_strategy": "monotone",
    "mu_init": 1e-3,
    "bound_mult_init_method": "mu-based",
    "slack_bound_push": 0.1,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,  # A plant need not work outside the bounds.
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "acceptable_iter": 4,
    "max_iter": 200,
}


@dataclass(frozen=True, eq=False)
class Found:
    """Where a search ended, with the multipliers of the constraints and of the bounds, and what failed on the way."""

    point: np.ndarray
    rows: np.ndarray
    prices: np.ndarray
    bound_prices: np.ndarray
    converged: bool
    iterations: int
    failure: FlowsheetError | None


class Program:
    """Minimise the first row of a problem within a `box`, with the other rows within `limits`. All are of size 1."""

    def __init__(self, problem: Problem, box: Range, limits: Range, tolerance: float) -> None:
        self.problem, self.box, self.limits, self.tolerance = problem, box, limits, tolerance
        self.shape = 1 + len(limits[0]), len(box[0])
        self._last: dict[str, Any] = {}
        self._best: Any = None
        self._failure: FlowsheetError | None = None
        self._fault: BaseException | None = None

    def violation(self, rows: np.ndarray) -> float:
        return float(np.maximum(self.limits[0] - rows[1:], rows[1:] - self.limits[1]).max(initial=0))

    def evaluate(self, point: np.ndarray, slopes: bool) -> np.ndarray:
        """NaN where the plant fails, which makes IPOPT shorten its step. Any other fault ends the search."""
        point = np.clip(point, *self.box)
        try:
            if self._fault is None and not np.array_equal(point, self._last.get("point", ())):
                self._last = {"point": point}
                self._last["rows"], self._last["jacobian"] = rows, _ = self.problem(point)
                rank = max(self.violation(rows), self.tolerance), rows[0]
                if np.isfinite(rows).all() and (self._best is None or rank < self._best[0]):
                    self._best = rank, point, rows
            if self._fault is None and "rows" in self._last:
                if slopes and "slopes" not in self._last:
                    self._last["slopes"] = self._last["jacobian"]()
                return self._last["slopes" if slopes else "rows"]
        except FlowsheetError as error:
            self._failure = error
        except BaseException as error:
            self._fault = error
        return np.full(self.shape if slopes else self.shape[0], np.nan)

    def solved(self, first: np.ndarray) -> Found:
        """The optimum or, if IPOPT does not converge, the best point that it met."""
        callback, x = _Callback(self, slopes=False), ca.MX.sym("x", len(first))
        rows, tolerance = callback(x), self.tolerance
        options = _OPTIONS | {"tol": tolerance, "acceptable_tol": 100 * tolerance}
        options |= {"constr_viol_tol": tolerance, "acceptable_constr_viol_tol": tolerance}
        solver = ca.nlpsol(
            "optimum",
            "ipopt",
            {"x": x, "f": rows[0], "g": rows[1:, 0] if len(self.limits[0]) else ca.MX(0, 1)},
            {"ipopt": options, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False},
        )
        with suppress_solver_output():
            end = solver(x0=first, lbx=self.box[0], ubx=self.box[1], lbg=self.limits[0], ubg=self.limits[1])
        stats = solver.stats()
        if self._fault is not None or stats["return_status"] == "NonIpopt_Exception_Thrown":
            raise self._fault or KeyboardInterrupt
        if self._best is None:
            raise self._failure or FlowsheetError("The objective or a constraint is not finite at the first values.")
        point, rows, prices, bound_prices = (
            np.array(value).ravel() for value in (end["x"], ca.vertcat(end["f"], end["g"]), end["lam_g"], end["lam_x"])
        )
        if not stats["success"]:
            (_, point, rows), prices, bound_prices = self._best, prices * np.nan, bound_prices * np.nan
        return Found(point, rows, prices, bound_prices, stats["success"], stats["iter_count"], self._failure)

    def least_violating(self, first: Found) -> Found:
        """The point at which the worst violation is least, or any without one."""
        low, high = (np.flatnonzero(np.isfinite(limit)) for limit in self.limits)
        picks, signs = 1 + np.concatenate([low, high]), np.repeat([-1.0, 1.0], [len(low), len(high)])

        def relaxed(point: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
            rows, jacobian = self.problem(point[:-1])

            def slopes() -> np.ndarray:
                plain = np.vstack([np.zeros(len(point) - 1), signs[:, None] * jacobian()[picks]])
                return np.column_stack([plain, np.append(1.0, -np.ones(len(picks)))])

            return np.append(point[-1], signs * rows[picks] - point[-1]), slopes

        box = np.append(self.box[0], 0.0), np.append(self.box[1], np.inf)
        limits = np.full(len(picks), -np.inf), np.concatenate([-self.limits[0][low], self.limits[1][high]])
        end = Program(relaxed, box, limits, self.tolerance).solved(np.append(first.point, self.violation(first.rows)))
        point, failure = end.point[:-1], end.failure or first.failure
        return Found(point, self.problem(point)[0], first.prices, first.bound_prices, False, end.iterations, failure)


class _Callback(ca.Callback):
    def __init__(self, program: Program, slopes: bool, name: str = "plant") -> None:
        super().__init__()
        self._program, self._slopes = program, slopes
        self.construct(name, {})

    def get_n_in(self) -> int:
        return 1 + self._slopes

    def get_sparsity_in(self, index: int) -> Any:
        return ca.Sparsity(self._program.shape[0], 1) if index else ca.Sparsity.dense(self._program.shape[1])

    def get_sparsity_out(self, index: int) -> Any:
        return ca.Sparsity.dense(self._program.shape[0], self._program.shape[1] if self._slopes else 1)

    def eval(self, arguments: list[Any]) -> list[np.ndarray]:
        return [self._program.evaluate(np.array(arguments[0]).ravel(), self._slopes)]

    def has_jacobian(self) -> bool:
        return not self._slopes

    def get_jacobian(self, name: str, *_: Any) -> Any:
        self._jacobian = _Callback(self._program, True, name)  # CasADi does not keep it alive.
        return self._jacobian
