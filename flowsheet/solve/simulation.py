"""A run from where its user starts it: the start values, the events of its first instant, and the integration."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flowsheet.assemble.system import System
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.snapshot import Snapshot
from flowsheet.solve.checks import stop_at_unmet_limit, watch_times
from flowsheet.solve.initialize.start import state_names
from flowsheet.solve.integrate.driver import METHODS
from flowsheet.solve.integrate.events import Events, Firing
from flowsheet.solve.integrate.selection import integrate
from flowsheet.solve.integrate.trajectory import Integrals, Samples, Trajectory
from flowsheet.solve.long_run import Recorder, integrate_in_parts
from flowsheet.typing import BoolArray, FloatArray


def fire_at_start(system: System, start: object, time: float, x: FloatArray, z: FloatArray, inputs: Inputs) -> Firing:
    """Fire the events whose conditions hold as a run begins at x and z, which were taken from `start`."""
    return Events.of(system).fire(time, x, z, inputs, held_before_start(system, start, time, x, z, inputs))


def held_before_start(
    system: System, start: object, time: float, x: FloatArray, z: FloatArray, inputs: Inputs
) -> BoolArray:
    """Return the events that do not fire as a run begins, since their conditions held when a snapshot was taken."""
    events = Events.of(system)
    if not isinstance(start, Snapshot) or not events.count:
        return np.zeros(events.count, dtype=bool)
    now = events.holding(time, x, z, inputs)
    return np.array([start.conditions.get(name, held) for name, held in zip(events.names, now, strict=True)])


def take_snapshot(system: System, run: Trajectory) -> Snapshot:
    """Return the state at the end of a run, by name."""
    time = float(run.times[-1])
    events = Events.of(system)
    return Snapshot(
        time,
        dict(zip(state_names(system), run.x[-1].tolist(), strict=True)),
        dict(zip(system.algebraic_names, run.z[-1].tolist(), strict=True)),
        dict(zip(events.names, events.holding(time, run.x[-1], run.z[-1], run.inputs).tolist(), strict=True)),
    )


def continue_from(
    system: System,
    times: FloatArray,
    first: Firing,
    inputs: Inputs,
    rtol: float | None,
    max_step: float | None = None,
    integrals: Integrals | None = None,
    progress: Callable[[float], None] | None = None,
    method: str | None = "idas",
    recorder: Recorder | None = None,
) -> Trajectory:
    """Integrate from the outcome of a run's first instant, whose events head the trajectory's own.

    A `recorder` takes what it needs from the reported rows, of which the trajectory then has only a few.
    """

    def advance(times: FloatArray, x: FloatArray, z: FloatArray) -> Trajectory:
        watched = times if method in METHODS else np.union1d(times, watch_times(system, times, inputs))
        run = integrate(system, watched, x, z, inputs, rtol, max_step, integrals, progress, method)
        return run if len(watched) == len(times) else _reported_at(run, times)

    if recorder is None:
        run = advance(times, first.x, first.z)
    else:
        run = integrate_in_parts(advance, times, first.x, first.z, recorder)
    run.event_times = np.concatenate([np.full(len(first.fired), times[0]), run.event_times])
    run.event_indices = np.concatenate([first.fired, run.event_indices])
    return stop_at_unmet_limit(system, run) if run.failure is None else run


def _reported_at(run: Trajectory, times: FloatArray) -> Trajectory:
    """Return a run with its rows at some times alone. The others join its sightings."""
    wanted = np.isin(run.times, times)
    others = [run.samples[np.flatnonzero(~wanted)], *([] if run.sightings is None else [run.sightings])]
    return replace(run, times=run.times[wanted], x=run.x[wanted], z=run.z[wanted], sightings=Samples.merge(others))
