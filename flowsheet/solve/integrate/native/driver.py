"""A compiled run of a plant from its first time to its last, with its failures put into words."""

import time as clock
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowsheet.assemble.system import System
from flowsheet.errors import SimulationError
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.initialize.algebraic import never_zero, solve_algebraic
from flowsheet.solve.initialize.start import nominal
from flowsheet.solve.integrate.diagnose import explain
from flowsheet.solve.integrate.driver import STEPS_BY_THE_CLOCK
from flowsheet.solve.integrate.events import EventLog, Events, instant
from flowsheet.solve.integrate.native.course import Pieces, cut_into_pieces, find_switching_times
from flowsheet.solve.integrate.native.problem import Problem
from flowsheet.solve.integrate.native.run import Method, NativeRun, Start
from flowsheet.solve.integrate.switches import concentration_indices
from flowsheet.solve.integrate.trajectory import Integrals, Samples, Trajectory
from flowsheet.solve.limits import Limits
from flowsheet.typing import FloatArray

MOST_STEPS_WITHOUT_HEADWAY = 200_000
"""A run has stalled if this many steps pass neither a sample of the inputs nor `_HEADWAY` of its length."""
_HEADWAY = 1e-3


class StalledError(SimulationError):
    """A method cannot go on, although the plant may be sound."""


@dataclass(frozen=True, eq=False)
class Request:
    """What a run is asked for. The fields are the arguments of `integrate`, with the inputs as their `course`."""

    system: System
    times: FloatArray
    x: FloatArray
    z: FloatArray
    course: PiecewiseInputs
    rtol: float
    max_step: float | None
    integrals: Integrals | None
    progress: Callable[[float], None] | None
    coarse_rtol: float | None = None
    """The tolerance to which the network method resolves coarse states, if it is not `rtol`."""

    @property
    def inputs(self) -> Inputs:
        """The vector p over time."""
        return self.course.inputs

    def pose(self) -> tuple[Problem, Start, Pieces]:
        """Return the problem, the start and the inputs of the whole plant."""
        system = self.system
        problem = Problem.of(system, self.course.slots, self.integrals)
        max_step = self.max_step or 0.0
        if not max_step and problem.reads_time:
            max_step = float(self.times[-1] - self.times[0]) / STEPS_BY_THE_CLOCK
        start = Start(
            self.x,
            self.z,
            self.course.at(self.times[:1])[0],
            nominal(system, self.inputs, self.x, self.z, np.abs(self.course.values).max(axis=0)),
            np.sign(self.z) * never_zero(system),
            system.guesses[:, 1:],
            concentration_indices(system),
            self.rtol,
            max_step,
            system.coarse,
            self.coarse_rtol or self.rtol,
        )
        return problem, start, cut_into_pieces(self.course, find_switching_times(system, self.course))


class Headway:
    """Notices a run that takes step after step and gets nowhere, as one does on a switch that flips back and forth."""

    def __init__(self, run: NativeRun) -> None:
        self._run = run
        self._mark = (run.struct.t, 0, 0)

    def has_stalled(self) -> bool:
        """Return whether too many steps have passed since the last headway."""
        struct = self._run.struct
        time, piece, steps = self._mark
        if struct.t - time > _HEADWAY * np.ptp(self._run.times[[0, -1]]) or struct.inputs.piece > piece:
            self._mark = (struct.t, struct.inputs.piece, struct.steps)
            return False
        return bool(struct.steps - steps > MOST_STEPS_WITHOUT_HEADWAY)


Review = Callable[[NativeRun, bool], bool]
"""Looks at a run between two chunks, and at whether it has stalled. It returns whether it gave it another method."""


def integrate_natively(request: Request, method: Method | None, review: Review | None = None) -> Trajectory:
    """Run a whole plant by a method, or by those that `review` gives it. A failure comes with the trajectory."""
    began = clock.perf_counter()
    problem, start, pieces = request.pose()
    run = NativeRun(problem, request.times, start, pieces)
    if method is not None:
        run.use(method)
    elif review is not None:
        review(run, False)
    log = EventLog(request.system, float(request.times[0]), float(request.times[-1]))
    failure = None
    try:
        _drive(request, run, log, review)
    except SimulationError as error:
        failure = error
    run.close()
    rows = slice(min(run.struct.reported, count_reported(request.times, failure)))
    names = list(dict.fromkeys(run.methods))
    return Trajectory(
        request.times[rows],
        run.struct.x_rows[rows],
        run.struct.z_rows[rows],
        request.inputs,
        request.rtol,
        request.max_step,
        run.split(run.struct.y)[1][problem.guides :].copy(),
        {"method": ", ".join(names), **run.counts(), "seconds": clock.perf_counter() - began},
        failure,
        names[0] if len(names) == 1 else "native",
        np.array(log.times),
        np.array(log.indices, dtype=int),
        Samples.merge(run.findings.sightings) if run.findings.sightings else None,
        np.vstack([np.empty((0, 3)), *run.findings.spells]),
        coarse_rtol=request.coarse_rtol,
    )


def count_reported(times: FloatArray, failure: SimulationError | None) -> int:
    """Return how many of the reported times lie no later than a failure."""
    return len(times) if failure is None else int(np.searchsorted(times, failure.time, side="right"))


def _drive(request: Request, run: NativeRun, log: EventLog, review: Review | None) -> None:
    headway = Headway(run)
    while True:
        status = run.advance(float(request.times[-1]))
        log_events(log, run.findings.event_times, run.findings.event_indices)
        x, _, z = run.split(run.struct.y)
        if request.progress is not None:
            request.progress(run.struct.t)
        if status == "FS_FINISHED":
            return
        if status == "FS_LIMIT":
            raise describe_limit(request, run.struct.t, model_time(run), x, z)
        if status == "FS_UNSETTLED":
            _settle(request, run, log)
            continue
        stalled = status == "FS_STALLED" or headway.has_stalled()
        if review is not None and review(run, stalled):
            headway = Headway(run)
        elif stalled:
            raise _describe_stall(request, run, word=review is None)


def log_events(log: EventLog, times: list[float], indices: list[int]) -> None:
    """Move events from two lists into a log, which raises if they chatter."""
    for time, index in zip(times, indices, strict=True):
        log.add(time, [np.array([index])])
    times.clear()
    indices.clear()


def model_time(run: NativeRun) -> float:
    """Return the time at which the model is read at the present point, which lies on one side of any jump."""
    return float(max(min(run.struct.t, run.struct.latest), run.struct.earliest))


def describe_limit(request: Request, time: float, read_at: float, x: FloatArray, z: FloatArray) -> SimulationError:
    """Return the error for a limit that is passed at a point."""
    found = Limits.of(request.system).first(np.array([read_at]), x[None], z[None], request.course, request.rtol)
    if found is None:
        return StalledError(
            f"A limit is touched at t = {time:.6g} d, and round-off decides whether it is passed.", time
        )
    return SimulationError(found.text(f"at t = {time:.6g} d"), time)


def _settle(request: Request, run: NativeRun, log: EventLog) -> None:
    """Work out an instant that the runtime could not, by the more patient search that also words a failure."""
    time = run.struct.t
    x, _, z = run.split(run.struct.y)
    later = time + instant(time)
    z[:] = solve_algebraic(request.system, later, x, z, request.course.at(np.array([later]))[0])
    if events := run.struct.events:
        firing = Events.of(request.system).fire(time, x, z, request.course, events.held[: events.count] != 0)
        log.add(time, firing.rounds)
        x[:] = firing.x
        z[:] = firing.z
    run.struct.unsettled = -1


def _describe_stall(request: Request, run: NativeRun, word: bool) -> StalledError:
    """Return the error for a run that has stalled. Finding the cause takes time, so it is done only to `word` it."""
    time = run.struct.t
    if not word:
        return StalledError(f"{run.methods[-1]} stalled at t = {time:.6g} d", time)
    x, _, z = run.split(run.struct.y)
    p = request.course.at(np.array([model_time(run)]))[0]
    return StalledError(explain(request.system, time, x, z, p, run.start.nominal), time)
