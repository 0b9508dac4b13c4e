"""A run over time: stretch by stretch, with the limits watched on the way."""

import math
import time as clock
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.assemble.system import System
from flowsheet.errors import FlowsheetError, SimulationError, hint, listing
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.initialize.algebraic import perturb_states, solve_algebraic
from flowsheet.solve.initialize.start import nominal
from flowsheet.solve.integrate.base import RESOLUTION, Integrator, SegmentResult, Tolerances
from flowsheet.solve.integrate.diagnose import explain
from flowsheet.solve.integrate.dynamics import Dynamics
from flowsheet.solve.integrate.erk import Erk
from flowsheet.solve.integrate.idas import Idas
from flowsheet.solve.limits import Limits

METHODS: dict[str, type[Integrator]] = {"idas": Idas, "erk": Erk}
_WORK_PER_STRETCH = 1.2e7
"""Roughly, operations of the model times steps. Between stretches, progress shows and native code takes over."""
_MOST_RESTARTS = 500
"""With more jumps than this, an ODE is stepped through them, which is cheaper than starting afresh at each."""


@dataclass(eq=False)
class Trajectory:
    """The states and algebraic unknowns at the reported times, and the `failure` that cut them short, if any."""

    times: np.ndarray
    x: np.ndarray
    z: np.ndarray
    inputs: Inputs
    rtol: float
    max_step: float | None = None
    integrals: np.ndarray | None = None
    stats: dict[str, float] = field(default_factory=dict)
    failure: SimulationError | None = None


@dataclass(frozen=True, eq=False)
class Integrals:
    """Expressions to integrate along a run.

    The `error_control_states` are rates of extra states, which keep the steps short enough for the integrands.
    """

    key: str
    integrands: Any
    error_control_states: Any


def solver(
    system: System, varying: np.ndarray, integrals: Integrals | None = None, watch: bool = True, method: str = "idas"
) -> Integrator:
    """The integrator for the `varying` elements of p. If it watches limits, their excess is its last integral."""

    def dynamics() -> Dynamics:
        rtol, none = ca.SX.sym("rtol"), ca.SX(0, 1)
        excess = Limits.of(system).excess(rtol) if watch else None
        integrands = ca.vertcat(integrals.integrands if integrals else none, none if excess is None else excess)
        return Dynamics(system, varying, integrands, integrals.error_control_states if integrals else none, rtol)

    if not isinstance(method, str) or method not in METHODS:
        raise FlowsheetError(f"There is no method {method!r}. {hint(method, METHODS)}")
    if method == "erk" and len(system.algebraics):
        raise FlowsheetError(f"erk cannot solve for {listing(system.algebraic_names, 3)}. Use method='idas'.")
    watch = watch and Limits.of(system).moving
    key = varying.tobytes(), integrals and integrals.key, watch
    return system.cached((method, *key), lambda: METHODS[method](system.cached(("dynamics", *key), dynamics)))


def integrate(
    system: System,
    times: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    inputs: Inputs,
    rtol: float,
    max_step: float | None = None,
    integrals: Integrals | None = None,
    progress: Callable[[float], None] | None = None,
    method: str = "idas",
) -> Trajectory:
    """Run from consistent values at `times[0]`. A failure is not raised, but comes with the trajectory."""
    began = clock.perf_counter()
    run = _Run(system, times, x, z, inputs, rtol, max_step, integrals, method)
    failure = None
    try:
        for end in run.stops():
            run.advance_to(end)
            if progress is not None:
                progress(end)
        run.finish()
    except SimulationError as error:
        failure = error
    rows = slice(run.filled)
    stats = dict(run.counts) | {"seconds": clock.perf_counter() - began}
    return Trajectory(times[rows], run.xs[rows], run.zs[rows], inputs, rtol, max_step, run.total, stats, failure)


class _Run:
    def __init__(
        self,
        system: System,
        times: np.ndarray,
        x: np.ndarray,
        z: np.ndarray,
        inputs: Inputs,
        rtol: float,
        max_step: float | None,
        integrals: Integrals | None,
        method: str,
    ) -> None:
        self.system, self.times, self.t, self.x, self.z = system, times, float(times[0]), x, z
        self.span = float(times[-1] - times[0])
        self.course, self.limits = PiecewiseInputs(system, inputs, times[0], times[-1]), Limits.of(system)
        self.method = solver(system, self.course.slots, integrals, method=method)
        self.constants = self.method.constants(self.course, rtol)
        if max_step is None and self.method.reads_time:
            max_step = self.span / 1000  # Equations that read the clock may hide a pulse that no sample announces.
        sizes = nominal(system, inputs, x, z, np.abs(self.course.values).max(axis=0))
        self.tolerances = Tolerances(rtol, sizes, max_step or 0.0)
        self.xs, self.zs, self.filled = np.empty((len(times), len(x))), np.empty((len(times), len(z))), 0
        self.total = np.zeros(integrals.integrands.numel() if integrals else 0)
        self.counts: Counter[str] = Counter()

    def stops(self) -> list[float]:
        """Where the solver starts afresh. These follow from the model and its inputs, never from the output times."""
        breakpoints, jumps = self.course.breakpoints, self.course.jumps
        steps = 2.5 * self.tolerances.rtol**-0.2 * (len(breakpoints) + 10)
        count = max(
            min(int(self.method.work * steps / _WORK_PER_STRETCH), 100),
            len(breakpoints) * (len(self.x) + 100) // 2_000_000,
            1,
        )
        if len(breakpoints) > 4 * count:
            stops = breakpoints[np.linspace(0, len(breakpoints) - 1, count + 1).astype(int)]
        else:
            stops = np.linspace(breakpoints[0], breakpoints[-1], min(count, 10) + 1)
        stops = np.union1d(stops, self.course.restart_times)
        if len(self.z) or len(jumps) <= _MOST_RESTARTS:
            stops = np.union1d(stops, jumps)
        return [stop for stop in stops.tolist() if stop > self.t]

    def advance_to(self, end: float) -> None:
        """A fresh start gets past a kink or a jump. Where several make no headway, the fault is the plant's."""
        setbacks, mark, trouble = 0, self.t, None
        while self.t < end:
            self._settle()
            stop = end if trouble is None else trouble
            grid = np.union1d(_within(self.course.breakpoints, self.t, stop), _within(self.times, self.t, stop))
            grid = np.concatenate([[self.t], grid, [stop]])
            grid = grid if trouble is None else _refined(grid, self.t, stop, 100)
            segment = self._advance(grid)
            self.counts.update(segment.counts)
            self._watch(grid, segment)
            self._accept(segment, len(segment.times) - 1)
            trouble = segment.stopped
            if self.t - mark > 0.001 * self.span or len(
                _within(self.course.breakpoints, mark, np.nextafter(self.t, end))
            ):
                setbacks, mark = 0, self.t
            if (setbacks := setbacks + (trouble is not None)) > 4:
                self._settle()
                self._report()
                p = self.course.at(np.array([self.t]))[0]
                raise SimulationError(explain(self.system, self.t, self.x, self.z, p, self.tolerances.nominal), self.t)
            if setbacks > 1 and len(self.z) and len(segment.times) == 1:
                self._report()
                p, margin = self.course.at(grid[:2].mean(keepdims=True))[0], 1e-3 * self.tolerances.rtol
                self.x = perturb_states(
                    self.system, self.t, self.x, self.z, p, margin * self.tolerances.nominal[: len(self.x)]
                )

    def finish(self) -> None:
        self._settle()
        last = SegmentResult(np.array([self.t]), self.x[None, :], self.z[None, :], np.zeros((1, 0)), {}, None)
        if found := self.limits.first(last.times, last.x, last.z, self.course, self.tolerances.rtol):
            raise self._violation(found[1], found[2])
        self._report()

    def _settle(self) -> None:
        if len(self.z):
            self.z = solve_algebraic(self.system, self.t, self.x, self.z, self.course.at(np.array([self.t]))[0])

    def _report(self) -> None:
        if self.filled < len(self.times) and self.times[self.filled] == self.t:
            self.xs[self.filled], self.zs[self.filled] = self.x, self.z
            self.filled += 1

    def _advance(self, grid: np.ndarray) -> SegmentResult:
        return self.method.advance(grid, self.x, self.z, self.course, self.constants, self.tolerances)

    def _accept(self, segment: SegmentResult, last: int) -> None:
        """Move to a row of a stretch, and report what lies before it."""
        self.t, self.x, self.z = float(segment.times[last]), segment.x[last], segment.z[last]
        wanted = slice(self.filled, int(np.searchsorted(self.times, self.t)))
        rows = np.searchsorted(segment.times, self.times[wanted])
        self.xs[wanted], self.zs[wanted], self.filled = segment.x[rows], segment.z[rows], self.filled + len(rows)
        self.total += segment.integrals[last, : len(self.total)]

    def _first(self, segment: SegmentResult) -> tuple[int, str, str] | None:
        times = segment.times.copy()
        if len(times) > 1:
            times[-1] = np.nextafter(times[-1], -math.inf)  # A jump at the end belongs to the next stretch.
        return self.limits.first(times, segment.x, segment.z, self.course, self.tolerances.rtol)

    def _watch(self, grid: np.ndarray, segment: SegmentResult) -> None:
        """Raise where a limit is first passed, on the grid or between its points.

        The solver takes the same steps whatever the grid, so a finer one shows more of the same solution.
        """
        found = self._first(segment)
        rising = np.flatnonzero(segment.integrals[:, -1] > 0) if self.limits.moving else np.empty(0, dtype=int)
        if len(rising) and (found is None or rising[0] < found[0]):
            # The integral of the excess may begin to rise an output time before the limit is passed.
            for row in range(rising[0], min(rising[0] + 2, len(segment.times))):
                grid = _refined(grid, segment.times[row - 1], segment.times[row], 2000 if len(self.x) < 2000 else 100)
            found = self._first(segment := self._advance(grid))
        for _ in range(3):
            if found and found[0] > 0:
                grid = _refined(grid, segment.times[found[0] - 1], segment.times[found[0]], 200)
                found = self._first(segment := self._advance(grid))
        if found:
            self._accept(segment, found[0])
            raise self._violation(found[1], found[2])

    def _violation(self, message: str, advice: str) -> SimulationError:
        return SimulationError(f"{message} at t = {self.t:.6g} d. {advice}".rstrip(), self.t)


def _within(times: np.ndarray, start: float, end: float) -> np.ndarray:
    return times[np.searchsorted(times, start, side="right") : np.searchsorted(times, end)]


def _refined(grid: np.ndarray, start: float, end: float, points: int) -> np.ndarray:
    points = min(points, int((end - start) / (4 * RESOLUTION)))
    return np.union1d(grid, np.linspace(start, end, points, endpoint=False))
