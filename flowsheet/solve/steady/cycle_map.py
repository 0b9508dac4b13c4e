"""The map from a plant's state to its state one period later, and two ways to apply the map's Jacobian.

That Jacobian is the monodromy matrix, and its eigenvalues are the cycle's Floquet multipliers. It is never formed.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from flowsheet.assemble.system import System
from flowsheet.codegen.evaluate import Linearisation
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.initialize.algebraic import solve_algebraic
from flowsheet.solve.integrate.driver import Trajectory
from flowsheet.solve.integrate.events import Events
from flowsheet.solve.integrate.selection import integrate
from flowsheet.solve.sensitivity.point import factorised
from flowsheet.typing import BoolArray, FloatArray

_STEPS = 16
"""The steps of the linearised equations over one period. Slow modes, which matter most, need no more."""
_MOST_JUMPS = 200
"""Up to this many jumps of the inputs in a period, each ends one of those steps."""
_STAGE = 1 - math.sqrt(0.5)
"""The diagonal of Alexander's two-stage SDIRK method, which is of second order and L-stable."""
_DISTURBANCE = 1e-3
"""The relative size of a finite difference: far above the integrator's noise, and small enough to be linear."""

Monodromy = Callable[[FloatArray], FloatArray]
"""What becomes of a small disturbance of x over one period. Both are relative to a scale."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """One period of a run from `x`. It leads to `end`, in which any stored time of day is put back by the period."""

    x: FloatArray
    end: FloatArray
    run: Trajectory


class CycleMap:
    """Runs of one period from the time `origin`."""

    def __init__(self, system: System, origin: float, period: float, inputs: Inputs, rtol: float) -> None:
        self.system = system
        self.origin = origin
        self.period = period
        self.inputs = inputs
        self.rtol = rtol
        self.counts: Counter[str] = Counter()
        nodes = np.linspace(origin, origin + period, _STEPS + 1)
        jumps = PiecewiseInputs(system, inputs, origin, origin + period).jumps
        jumps = jumps[np.abs(jumps[:, None] - nodes).min(axis=1) > 1e-3 * period / _STEPS]
        self._nodes = np.union1d(nodes, jumps) if len(jumps) <= _MOST_JUMPS else nodes
        self._times = np.concatenate([nodes[:1], (self._nodes[1:] + self._nodes[:-1]) / 2, nodes[-1:]])
        self._timed = system.cached("states set by the clock", lambda: _set_by_the_clock(system))

    def run(self, times: FloatArray, x: FloatArray, z: FloatArray) -> Trajectory:
        """Integrate over some times, with `z` as a guess, and raise any failure."""
        z = solve_algebraic(self.system, times[0], x, z, self.inputs.at(times[:1])[0])
        run = integrate(self.system, times, x, z, self.inputs, self.rtol)
        self.counts["steps"] += int(run.stats.get("steps", 0))
        if run.failure is not None:
            raise run.failure
        return run

    def __call__(self, x: FloatArray, z: FloatArray, sampled: bool = True) -> Cycle:
        """Run one period. A `sampled` cycle keeps the states that `linearized` needs."""
        self.counts["cycles"] += 1
        run = self.run(self._times if sampled else self._times[[0, -1]], x, z)
        return Cycle(x, self.rewind(run.x[-1], x), run)

    def rewind(self, end: FloatArray, x: FloatArray) -> FloatArray:
        """Take a period off the states that hold a time, such as that of the next dose, and have advanced by one."""
        return end - self.period * (self._timed & (np.abs(end - x - self.period) < self.period / 4))

    def after_leap(self, cycle: Cycle, x: FloatArray) -> Cycle:
        """Run one period from x in place of a cycle's end, after the events whose thresholds lie between the two."""
        z = cycle.run.z[-1]
        events = Events.of(self.system)
        if events.count:
            before = events.holding(self.origin, cycle.end, z, self.inputs)
            z = solve_algebraic(self.system, self.origin, x, z, self.inputs.at(self._times[:1])[0])
            x = events.fire(self.origin, x, z, self.inputs, before).x
        return self(x, z)

    def linearized(self, cycle: Cycle, scale: FloatArray) -> Monodromy:
        """Return the monodromy from the linearised equations. It is cheap, but blind to events and switches."""
        system = self.system
        symbols = system.symbols
        equations = system.cached(
            "linearised cycle",
            lambda: Linearisation(system, ca.vertcat(symbols.ode, symbols.alg), ca.vertcat(symbols.x, symbols.z)),
        )
        run = cycle.run
        differential = np.concatenate([np.ones(len(scale)), np.zeros(run.z.shape[1])])
        steps = []
        # The values that ease the search for a steady state also keep one side of a kink from showing false growth.
        p = self.inputs.at(run.times[1:-1])
        for place, eased in system.catalog.searching.items():
            if (slot := system.vector_indices("p", place)) >= 0:
                p[:, slot] = eased
        samples = zip(run.times[1:-1], run.x[1:-1], run.z[1:-1], p, strict=True)
        for length, point in zip(np.diff(self._nodes), samples, strict=True):
            jacobian = equations.jacobian(*point)
            jacobian.data[~np.isfinite(jacobian.data)] = 0  # A square root has no slope where a basin is empty.
            mass = differential / (_STAGE * length)
            steps.append((mass, factorised(sparse.diags_array(mass, format="csc") - jacobian)))

        def apply(disturbance: FloatArray) -> FloatArray:
            y = np.concatenate([disturbance * scale, np.zeros(run.z.shape[1])])
            for mass, solve in steps:
                y = solve(mass * (y + (1 - _STAGE) / _STAGE * (solve(mass * y) - y)))
            return y[: len(scale)] / scale

        return apply

    def differenced(self, cycle: Cycle, scale: FloatArray) -> Monodromy:
        """Return the monodromy from disturbed runs. It sees all that the plant does, and costs one cycle a call."""
        z = cycle.run.z[0]
        step = _DISTURBANCE * scale * ~self.system.discrete
        # Rates are cut off below zero, which would hide that biomass can grow from a trace.
        if (empty := np.abs(cycle.x) < step).any():
            cycle = self(np.where(empty, step, cycle.x), z, sampled=False)

        def apply(disturbance: FloatArray) -> FloatArray:
            return (self(cycle.x + step * disturbance, z, sampled=False).end - cycle.end) / (_DISTURBANCE * scale)

        return apply


def reads_time(system: System) -> bool:
    """Return whether an equation or an event reads the clock itself, and not only inputs that follow it."""
    symbols = system.symbols
    conditions = (system.at(np.array([event.holds])) for event in system.events)
    return symbols.t.element_hash() in _symbols_in(ca.vertcat(symbols.ode, symbols.alg, *conditions))


def _symbols_in(expressions: ca.SX) -> set[int]:
    return {symbol.element_hash() for symbol in ca.symvar(expressions)}


def _set_by_the_clock(system: System) -> BoolArray:
    """Return, for each element of x, whether it is discrete and set by an event that reads the time."""
    timed = np.zeros(len(system.states), dtype=bool)
    for event in system.events:
        if system.symbols.t.element_hash() in _symbols_in(system.at(np.append(event.values, event.holds))):
            timed[system.vector_indices("x", event.targets)] = True
    return timed & system.discrete
