"""What the events of one instant do to a small disturbance of a plant's state.

A disturbance moves the instant of a state event, so that the plant follows its old equations for a little longer or
shorter, and the event then resets some states. See Kong, Payne, Zhu and Johnson (2024), "Saltation Matrices: The
Essential Tool for Linearizing Hybrid Dynamical Systems".
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from flowsheet.assemble.system import System
from flowsheet.codegen.evaluate import Linearisation
from flowsheet.scenario.inputs import Inputs
from flowsheet.solve.integrate.trajectory import Samples
from flowsheet.typing import FloatArray, IndexArray

OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
"""Where a run is sampled about an instant, in steps so short that the states are straight lines over them."""
_REACH = 3.0
"""An inequality set the event off if its slope takes it to zero within this many of those steps."""


def saltation(system: System, fired: IndexArray, around: Samples, inputs: Inputs) -> Callable[[FloatArray], FloatArray]:
    """Return the map from a disturbance of `[x, z]` before some events to the one after them.

    `fired` has the events of the instant in their order, and `around` the run at the `OFFSETS` from it.
    """
    rows = np.hstack([around.x, around.z])
    step = around.times[1] - around.times[0]
    before = np.append(1.0, (rows[1] - rows[0]) / step)
    after = (rows[3] - rows[2]) / step
    points = list(zip(around.times, around.x, around.z, inputs.at(around.times), strict=True))

    crossings = _linearised(system, system.events[fired[0]].crossings)
    values = crossings.values(*points[1])
    slopes = (values - crossings.values(*points[0])) / step
    # The gradient of the instant. It is zero where the jump of an input sets the event off.
    delay = np.zeros(rows.shape[1])
    for crossing in np.flatnonzero((slopes != 0) & (np.abs(values) <= _REACH * step * np.abs(slopes)))[:1]:
        delay = -crossings.jacobian(*points[1]).toarray()[crossing, 1:] / slopes[crossing]

    resets = []
    time, x, z, p = points[1]
    for event in (system.events[index] for index in fired):
        reset = _linearised(system, event.values)
        targets = system.vector_indices("x", event.targets)
        resets.append((1 + targets, reset.jacobian(time, x, z, p)))
        values = reset.values(time, x, z, p)
        x = x.copy()
        x[targets] = values

    def apply(disturbance: FloatArray) -> FloatArray:
        later = delay @ disturbance
        moved = np.append(0.0, disturbance) + before * later
        for targets, jacobian in resets:
            moved[targets] = jacobian @ moved
        return moved[1:] - after * later

    return apply


def _linearised(system: System, places: IndexArray) -> Linearisation:
    """Return some places of the table, with their Jacobian by `[t, x, z]`."""
    symbols = system.symbols
    return system.cached(
        ("saltation", places.tobytes()),
        lambda: Linearisation(system, system.at(places), ca.vertcat(symbols.t, symbols.x, symbols.z)),
    )
