"""What a finished run or a steady state must be told about: limits that it passed, and values that cannot be right."""

from dataclasses import replace

import numpy as np

from flowsheet.assemble.system import System
from flowsheet.errors import SimulationError
from flowsheet.solve.integrate.trajectory import Samples, Trajectory
from flowsheet.solve.limits import Limits, Passage, depends_on
from flowsheet.typing import FloatArray


def find_warnings(system: System, run: Trajectory, steady: bool) -> list[str]:
    """Return the text of each warning, from the reported rows of a run and the sightings between them."""
    rows = _known_rows(run)
    texts = [
        passage.text("at steady state" if steady else _describe_spells(run, passage, rows.times[passage.row]))
        for passage in _passages(system, run, rows)
    ]
    return texts + _negative_concentration(system, rows)


def stop_at_unmet_limit(system: System, run: Trajectory) -> Trajectory:
    """Return a run as it is or, if it has a transient limit that can never be met, as a failure where that was passed.

    That is a limit which is passed throughout the run, or at the end of a run in which nothing changes from outside.
    """
    if not any(bound.transient for bound in system.bounds):
        return run
    rows = _known_rows(run)
    for passage in _passages(system, run, rows):
        if not (system.bounds[passage.bound].transient and passage.lasts):
            continue
        throughout = passage.row == 0 and (len(_spells_of(run, passage)) == 1 or not run.inputs.signals)
        if throughout or _is_autonomous(system, run):
            time = float(rows.times[passage.row])
            kept = run.times < time if passage.row else slice(0)
            failure = SimulationError(passage.text(f"at t = {round(time, 10):.6g} d"), time)
            return replace(run, times=run.times[kept], x=run.x[kept], z=run.z[kept], failure=failure)
    return run


def _is_autonomous(system: System, run: Trajectory) -> bool:
    if run.inputs.signals or system.events:
        return False
    return not any(depends_on(system.program(part), np.array([0])).any() for part in (system.rates, system.residuals))


def _known_rows(run: Trajectory) -> Samples:
    return run.samples if run.sightings is None else Samples.merge([run.sightings, run.samples])


def _passages(system: System, run: Trajectory, rows: Samples) -> list[Passage]:
    return Limits.of(system, True).passages(rows.times, rows.x, rows.z, run.inputs, run.rtol)


def _spells_of(run: Trajectory, passage: Passage) -> FloatArray:
    return run.spells[run.spells[:, 0] == passage.bound, 1:]


def _describe_spells(run: Trajectory, passage: Passage, first: float) -> str:
    """Return the words for when a limit was passed."""
    spells = _spells_of(run, passage)
    text = f"at t = {round(first, 10):.6g} d"
    if not len(spells):
        return text
    if len(spells) == 1:
        return f"{text}, and from then on" if passage.lasts else f"{text}, for about {np.ptp(spells):.2g} d"
    more = "once more" if len(spells) == 2 else f"{len(spells) - 1} more times"
    return f"{text}, and {more} up to t = {spells[-1, 1]:.5g} d, for about {np.diff(spells).sum():.2g} d in all"


def _negative_concentration(system: System, rows: Samples) -> list[str]:
    if not rows.x.size or rows.x.min() > -1e-3:
        return []
    lowest = rows.x.min(axis=0)
    highest = rows.x.max(axis=0)
    for array in system.catalog.arrays():
        if array.entry.kind == "concentration":
            slots = system.vector_indices("x", array.indices)
            # High-order advection undershoots a little at a sharp front. That is not worth a warning.
            if (sunk := lowest[slots] < -0.01 - 0.05 * np.abs(highest[slots].max(axis=1, keepdims=True))).any():
                slot = slots[sunk][np.argmin(lowest[slots][sunk])]
                return [
                    f"{system.catalog.describe(int(system.states[slot]))} falls to {lowest[slot]:.3g}. A process "
                    "uses more of it than there is: check that the feed supplies it. If it does, tighten rtol."
                ]
    return []
