"""The one module that talks to CasADi's integrators."""

import contextlib
import io
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.codegen.evaluate import Bound, call
from flowsheet.codegen.native import Hastened
from flowsheet.scenario.inputs import Course
from flowsheet.solve.integrate.dynamics import Dynamics

RESOLUTION = 1e-9
"""CasADi's IDAS does not integrate from one grid point to the next if they are fewer days apart than this."""
_COUNTERS = {"steps": "nsteps", "evaluations": "nfevals", "jacobians": "nlinsetups", "rejected": "netfails"}
_IDAS = {
    "linear_solver": "qr",
    "linear_solver_options": {"eps": 0.0},  # Its test for singularity is absolute, and trips on small units.
    "calc_ic": False,  # IDACalcIC fails even on some plain ODEs. Start values are made consistent beforehand.
    "max_num_steps": 50_000,
    "show_eval_warnings": False,
    "disable_internal_warnings": True,
}
_LU = {"linear_solver": "csparse", "linear_solver_options": {}}
"""For all but small plants: along a pipe or down a settler, LU fills in far less than QR."""
_LARGEST_COMPILED_INTEGRAND = 30_000


def integrator(method: str, dae: Any, start: float, grid: Any, options: dict[str, Any]) -> Any:
    """One of CasADi's integrators. For IDAS, `options` are laid over those that suit these plants."""
    return ca.integrator("run", method, dae, start, list(grid), (_IDAS if method == "idas" else {}) | options)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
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
class Accuracy:
    """The tolerances of a run. `nominal` has a size for each element of x and z."""

    rtol: float
    nominal: np.ndarray
    max_step: float = 0.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """The solution on a grid, as far as it could be found. `stopped` is the point that it failed to reach."""

    times: np.ndarray
    x: np.ndarray
    z: np.ndarray
    integrals: np.ndarray
    counts: dict[str, int]
    stopped: float | None


class Method(ABC):
    """A way to integrate one system. The pieces of its inputs are CasADi's controls, so it stops at each bend."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.work, self.reads_time = dynamics, dynamics.work, dynamics.reads_time

    def constants(self, course: Course, rtol: float) -> np.ndarray:
        """The integrator's own parameters for a run."""
        return self.dynamics.constants(course.inputs.constants, rtol)

    def advance(
        self,
        grid: np.ndarray,
        x: np.ndarray,
        z: np.ndarray,
        course: Course,
        constants: np.ndarray,
        accuracy: Accuracy,
        frozen: float | None = None,
    ) -> Stretch:
        """Integrate afresh from `grid[0]`. The grid holds every knot on the way. `frozen` stops the model's clock."""
        piece, count = course.piece(np.concatenate([grid[:1], grid[:-1]])), len(course.slots)
        u = np.empty((len(grid), 3 + 2 * count))
        u[:, :2] = (grid[0], 1.0) if frozen is None else (frozen, 0.0)
        u[:, 2] = course.knots[piece] - grid[0]
        u[:, 3 : 3 + count], u[:, 3 + count :] = course.values[piece], course.slopes[piece]
        dynamics = self.dynamics
        xs, zs, integrals = outputs = [
            np.full((len(grid), size), np.nan) for size in (len(x) + dynamics.guides, len(z), dynamics.integrals)
        ]
        xs[0], zs[0], integrals[0] = 0.0, z, 0.0
        xs[0, : len(x)] = x
        counts = self._fill(outputs, grid - grid[0], u, constants, accuracy)
        finite = np.isfinite(xs.sum(axis=1) + zs.sum(axis=1))
        good = len(grid) if finite.all() else max(int(np.argmin(finite)), 1)
        stopped = None if good == len(grid) else float(grid[good])
        return Stretch(grid[:good], xs[:good, : len(x)], zs[:good], integrals[:good], counts, stopped)

    @abstractmethod
    def _fill(
        self, outputs: list[np.ndarray], clock: np.ndarray, u: np.ndarray, constants: np.ndarray, accuracy: Accuracy
    ) -> dict[str, int]:
        """Fill x, z and the integrals from their first row on, as far as possible. Return the counts.

        Row k of `u` holds for the interval that ends at `clock[k]`.
        """


class Idas(Method):
    """Variable-order BDF with a sparse Jacobian, for any plant. Its steps do not depend on the output times."""

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._order = order = dynamics.ordering()
        self._rank = np.argsort(order)
        functions = [dynamics.function("daeF", "ode alg", order), dynamics.jacobian("jacF", order)]
        self._outline = _outline(functions[0], dynamics.integrals)
        self._integrands = {"quadF": dynamics.function("quadF", "quad", order)} if dynamics.integrals else {}
        if dynamics.integrals and dynamics.integrand_work <= _LARGEST_COMPILED_INTEGRAND:
            functions.append(self._integrands.pop("quadF"))
        compact = functions[0] if dynamics.small else dynamics.function("daeF", "ode alg", order, compact=True)
        # A large Jacobian takes far longer to compile than the equations, which gain more from it.
        self._codes = [Hastened(f, compact if f is functions[0] else None) for f in functions]
        self._work = {"daeF": dynamics.work, "jacF": dynamics.jacobian_work, "quadF": dynamics.integrand_work}
        self._integrators: dict[Any, Any] = {}

    def _fill(
        self,
        outputs: list[np.ndarray],
        clock: np.ndarray,
        u: np.ndarray,
        constants: np.ndarray,
        accuracy: Accuracy,
        caution: float = 1.0,
    ) -> dict[str, int]:
        began, states = time.thread_time(), self.dynamics.states
        functions = [code.function for code in self._codes]
        x, z, nominal = outputs[0][0, self._order], outputs[1][0].copy(), accuracy.nominal
        sizes = np.concatenate([nominal[:states], np.ones(self.dynamics.guides)])[self._order]
        rates = call(functions[0], 0.0, x, z, constants, u[0])[0]
        speed = np.abs(rates / (sizes + np.abs(x))).max() / accuracy.rtol
        if not math.isfinite(speed):
            return {}
        # Left to itself, IDAS would choose its first step by the first output time.
        step = 4.0 ** math.floor(math.log(min(1 / max(speed, 1e-30), 1e-3 * clock[-1] + 1e-12) * caution, 4))
        atol = accuracy.rtol * np.concatenate([sizes, nominal[states:]])
        signs = (np.sign(z) * self.dynamics.signed).astype(int).tolist()
        buffer, trigger = self._integrator(functions, np.round(clock, 13), step, atol, signs, accuracy).buffer()
        # CasADi writes straight into these arrays, so what was reached survives a failure.
        ordered = np.full_like(outputs[0], np.nan)
        for index, array in enumerate((x, z, constants, u)):
            buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate((ordered, *outputs[1:])):
            buffer.set_res(index, array.reshape(-1).data)
        with contextlib.suppress(RuntimeError), quietly():
            trigger()
        outputs[0][1:], outputs[1][0], outputs[2][0] = ordered[1:, self._rank], z, 0.0
        stats = buffer.stats()
        self._charge(time.thread_time() - began, stats)
        if caution == 1 and not stats.get("nsteps") and np.isnan(ordered[-1, 0]):
            # IDAS cuts a step only ten times: too few for a quick state at rest, whose input begins to move.
            return self._fill(outputs, clock, u, constants, accuracy, 1e-6)
        return {name: stats.get(key, 0) for name, key in _COUNTERS.items()}

    def _charge(self, seconds: float, stats: dict[str, Any]) -> None:
        """Share the time among the functions, by their operations and their calls."""
        calls = {"daeF": "nfevals", "jacF": "nlinsetups", "quadF": "nsteps"}
        work = {name: count * stats.get(calls[name], 0) for name, count in self._work.items()}
        for code in self._codes:
            code.spent(seconds * work[code.function.name()] / max(sum(work.values()), 1))

    def _integrator(
        self, functions: list[Any], grid: np.ndarray, step: float, atol: np.ndarray, signs: list[int], a: Accuracy
    ) -> Any:
        key = (*map(id, functions), grid.tobytes(), step, atol.tobytes(), a.rtol, a.max_step, *signs)
        if (solver := self._integrators.get(key)) is None:
            options = {
                "reltol": a.rtol,
                "abstol": float(atol.min()),
                "abstolv": atol.tolist(),
                "step0": min(step, a.max_step or step),
                "max_step_size": a.max_step,
                "cache": self._integrands | {function.name(): function for function in functions},
            }
            if any(signs):
                options["constraints"] = [0] * (len(atol) - len(signs)) + signs
            solver = integrator(
                "idas", self._outline, 0.0, grid.tolist(), options | ({} if self.dynamics.small else _LU)
            )
            if len(self._integrators) * len(atol) > 20_000 or len(self._integrators) > 64:
                self._integrators.clear()
            self._integrators[key] = solver
        return solver


def _outline(function: Any, integrals: int) -> Any:
    """A DAE of the right sizes. IDAS takes only those from it, since it finds all of its functions in `cache`."""
    arguments = _, x, z, _, _ = function.mx_in()
    outputs = {"ode": x, "alg": z, "quad": ca.MX.zeros(integrals), "zero": ca.MX(0, 1)}
    return ca.Function("dae", arguments, list(outputs.values()), function.name_in(), list(outputs))


class Erk(Method):
    """Explicit Runge-Kutta of order 5, for plants with no algebraic unknowns that are not very stiff.

    It needs no Jacobian and no history, so bends, jumps and restarts cost it nothing. One call covers one interval
    of the grid, scaled to length 1, so the whole integrator compiles once for any times.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._codes: dict[tuple[float, float], Hastened] = {}

    def _interval(self, rtol: float, atol: float, compact: bool) -> Any:
        function = self.dynamics.function("rates", "ode quad", compact=compact)
        kind = ca.SX if function.is_a("SXFunction") else ca.MX
        share, x, p, u, span = (
            kind.sym(name, size)
            for name, size in zip(
                "sxpuh", (1, function.nnz_in(1), function.nnz_in(3), function.nnz_in(4), 2), strict=True
            )
        )
        ode, quad = function(span[0] + span[1] * share, x, kind(0, 1), p, u)
        dae = {"t": share, "x": x, "p": p, "u": ca.vertcat(u, span), "ode": span[1] * ode, "quad": span[1] * quad}
        options = {"reltol": rtol, "abstol": atol, "max_num_steps": 200_000, "quad_err_con": False}
        return integrator("erk", dae, 0.0, [1.0], options | {"show_eval_warnings": False})

    def _fill(
        self, outputs: list[np.ndarray], clock: np.ndarray, u: np.ndarray, constants: np.ndarray, accuracy: Accuracy
    ) -> dict[str, int]:
        # Tolerances are part of the compiled code. Whole decades keep the versions few.
        key = accuracy.rtol, accuracy.rtol * 10.0 ** math.floor(math.log10(accuracy.nominal.min(initial=1.0)) + 1e-9)
        if key not in self._codes:
            plain = self._interval(*key, compact=False)
            compact = plain if self.dynamics.small else self._interval(*key, compact=True)
            self._codes[key] = Hastened(plain, compact, level=3 if self.dynamics.small else 1)
        code, (xs, _, integrals) = self._codes[key], outputs
        # No step can be longer than an interval. That also bounds the time between two looks at Ctrl-C.
        parts = np.ceil(np.diff(clock) / min(accuracy.max_step or 0.25, 0.25)).astype(int)
        rows = np.repeat(np.arange(1, len(clock)), parts)
        lengths = np.repeat(np.diff(clock) / np.maximum(parts, 1), parts)
        starts = clock[rows - 1] + lengths * (np.arange(len(rows)) - np.repeat(np.cumsum(parts) - parts, parts))
        controls = np.column_stack([u[rows], starts, lengths])
        x, total, function = xs[0], integrals[0], None
        with contextlib.suppress(RuntimeError), quietly():
            for row, control in zip(rows.tolist(), controls, strict=True):
                began = None if code.compiled else time.thread_time()
                if function is not code.function:
                    interval = Bound(function := code.function)
                xs[row] = np.nan
                x, _, gain, *_ = interval(x, 0.0, constants, control)
                if math.isnan(x[0]):
                    break
                xs[row] = x
                if len(gain):
                    integrals[row] = total = total + gain
                if began is not None:
                    code.spent(time.thread_time() - began)
        return {"intervals": len(rows)}


METHODS: dict[str, type[Method]] = {"idas": Idas, "erk": Erk}
