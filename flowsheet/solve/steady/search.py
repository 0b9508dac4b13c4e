"""The state of rest that a plant reaches.

Newton's method alone finds any root, washout included. So the plant runs for ever longer times, and Newton only
finishes what the run has nearly done. A root that proves unstable is nudged, and the run goes on.
"""

import time as clock
from collections import Counter

import numpy as np

from flowsheet.assemble.system import System
from flowsheet.errors import SimulationError
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.initialize.algebraic import perturb_states, solve_algebraic
from flowsheet.solve.initialize.start import nominal
from flowsheet.solve.integrate.base import RESOLUTION, Tolerances
from flowsheet.solve.integrate.diagnose import explain
from flowsheet.solve.integrate.driver import Trajectory, solver
from flowsheet.solve.limits import Limits
from flowsheet.solve.steady.newton import Equations, Newton, distance
from flowsheet.solve.steady.stability import one_thread

_HORIZONS = [10 * 4.0**power for power in range(9)]
_SHARES = np.concatenate([[0], np.logspace(-6, -1, 6), np.linspace(0.2, 1, 9)])
_ROUGH, _FINE = 1e-4, 1e-8
_NEAR = 0.3
"""How far, relative to each state, Newton may move from where the run has got to."""
_MOST_STEPS = 100_000


def solve_steady_state(
    system: System, time: float, x: np.ndarray, z: np.ndarray, inputs: Inputs, near: bool = False
) -> Trajectory:
    """Find the stable state of rest under constant inputs. `near` says that x may be close to it already."""
    began = clock.perf_counter()
    search = SteadyStateSolver(system, time, x, z, inputs)
    if len(x):
        with one_thread():
            search.run(near)
    search.check_limits()
    stats = dict(search.counts) | {"seconds": clock.perf_counter() - began}
    return Trajectory(np.array([time]), search.x[None, :], search.z[None, :], inputs, _FINE, stats=stats)


class SteadyStateSolver:
    def __init__(self, system: System, time: float, x: np.ndarray, z: np.ndarray, inputs: Inputs) -> None:
        self.system, self.time, self.inputs, self.states = system, time, inputs, len(x)
        self.y = self.origin = np.concatenate([x, z])
        self.nominal, self.rtol, self.elapsed = nominal(system, inputs, x, z), _ROUGH, 0.0
        self.counts: Counter[str] = Counter()
        self.horizons, self.unstable = list(_HORIZONS), list[np.ndarray]()

    @property
    def x(self) -> np.ndarray:
        return self.y[: self.states]

    @property
    def z(self) -> np.ndarray:
        return self.y[self.states :]

    def _distance(self, y: np.ndarray, other: np.ndarray) -> float:
        return distance(y, other, self.nominal)

    def run(self, near: bool) -> None:
        self.idas = solver(self.system, np.empty(0, dtype=int), watch=False)
        self.equations = self.system.cached("rest", lambda: Equations(self.idas.dynamics))
        self.p, true = self.inputs.constants, self._given(self.inputs.constants)
        self.newton = newton = Newton(self.equations, true, self.nominal)
        if easier := self.system.catalog.searching:
            self.p, slots = self.p.copy(), self.system.vector_indices("p", list(easier))
            self.p[slots[slots >= 0]] = np.array(list(easier.values()))[slots >= 0]
            newton.given = self._given(self.p)
            try:
                self._approach(near)
            except SimulationError:
                self.y = self.origin
            else:
                eased, newton.given = newton.values(self.y), true
                if np.array_equal(eased, newton.values(self.y)):
                    return
                self.origin, near = self.y, True
            self.elapsed, self.horizons, self.unstable = 0.0, list(_HORIZONS), []
            self.p, newton.given = self.inputs.constants, true
        self._approach(near)

    def _given(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.idas.dynamics.constants(p, _ROUGH), np.array([self.time, 0.0, 0.0])

    def _approach(self, near: bool) -> None:
        if near and self._finish(guessing=True):
            return
        budget = self.counts["steps"] + _MOST_STEPS
        self.check_limits(only_given=True)
        while self.horizons and self.counts["steps"] < budget:
            before = self.y
            self._integrate(self.horizons.pop(0))
            if self._finish(still=self._distance(self.y, before) < 1e-7 and self.elapsed > 1e3):
                return
        self.check_limits()
        rates = self.newton.values(self.y)[: self.states]
        worst = int(np.argmax(np.abs(rates) / (np.abs(self.x) + self.nominal[: self.states])))
        raise SimulationError(
            f"The plant comes to no rest: after {self.elapsed:.3g} d, "
            f"{self.system.catalog.describe(int(self.system.states[worst]))} ({self.x[worst]:.6g}) still changes by "
            f"{rates[worst]:.3g} per day. It builds up or oscillates. Give it a way out, or use simulate."
        )

    def _integrate(self, horizon: float) -> None:
        tolerances, grid, p = Tolerances(self.rtol, self.nominal), horizon * _SHARES, self.p
        course = PiecewiseInputs(self.system, self.inputs, 0.0, 2 * _HORIZONS[-1])
        for _ in range(5):
            z = solve_algebraic(self.system, self.time, self.x, self.z, p)
            segment = self.idas.advance(grid, self.x, z, course, self.newton.given[0], tolerances, frozen=self.time)
            self.counts.update(segment.counts)
            self.y, self.elapsed = np.concatenate([segment.x[-1], segment.z[-1]]), self.elapsed + segment.times[-1]
            if segment.stopped is None or segment.counts.get("steps", 0) >= _MOST_STEPS:
                return
            # A fresh start close to the trouble may get past it, or else tells where it lies.
            grid = np.linspace(0, max(segment.stopped - segment.times[-1], 1e3 * RESOLUTION), 31)
            if len(z) and len(segment.times) == 1:
                moved = perturb_states(
                    self.system, self.time, self.x, z, p, 1e-3 * self.rtol * self.nominal[: self.states]
                )
                self.y = np.concatenate([moved, z])
        self.check_limits()
        reason = explain(self.system, self.elapsed, self.x, self.z, p, self.nominal)
        raise SimulationError(f"No steady state was found. {reason}")

    def _finish(self, guessing: bool = False, still: bool = False) -> bool:
        """Go to the root nearby, if there is one, and say whether the plant stays there."""
        found = self.newton.root(self.y, np.inf if guessing else _NEAR, 1 / (1e3 * max(self.elapsed, 1e2)))
        root, neutral = found or (self.y if still else None, True)
        self.counts["newton"] = self.newton.iterations
        if root is None or (guessing and ((root < -1e-6 * self.nominal) & (self.y >= -1e-6 * self.nominal)).any()):
            return False
        if neutral and self.rtol > _FINE and not self.unstable and self._distance(root, self.origin) > 1e-7:
            # A closed unit can rest in many states, and the way there decides which. So go that way again, with care.
            self.y, self.rtol, self.elapsed, self.horizons = self.origin, _FINE, 0.0, list(_HORIZONS)
            return False
        if neutral and self._distance(root, self.y) > 1e-4:
            return False
        scale = np.abs(root) + self.nominal
        # Rates are cut off below zero, which would hide that biomass at -1e-20 can grow.
        root = np.where((root < 0) & (root > -1e-9 * self.nominal), 0.0, root)
        mode = self.equations.growing_mode(self.newton.slopes(root), scale)
        arrived = not guessing and self._distance(root, self.y) < 1e-3
        # At a kink the Jacobian is one-sided. If the plant came back after a nudge, that is the better evidence.
        if mode is None or (arrived and any(self._distance(root, old) < 1e-6 for old in self.unstable)):
            self.y = root
            return True
        if arrived and len(self.unstable) < 10:
            self.unstable.append(root)
            empty = np.abs(root[: self.states]) < 1e-6 * self.nominal[: self.states]
            nudged = root[: self.states] + mode * (-1e-2 if (mode / scale[: self.states])[empty].sum() < 0 else 1e-2)
            self.y = np.concatenate([np.where(empty, np.abs(nudged), nudged), root[self.states :]])
            self.horizons, self.rtol = list(_HORIZONS), min(self.rtol, 1e-6)
        return False

    def check_limits(self, only_given: bool = False) -> None:
        """Raise if a limit is passed. On the way to rest, only those count that no state can mend."""
        point = (np.array([self.time]), self.x[None, :], self.z[None, :], self.inputs, 1e100 if only_given else _FINE)
        transient = (
            each for each in Limits.of(self.system, True).passages(*point) if self.system.bounds[each.bound].transient
        )
        if found := next(transient, None) or Limits.of(self.system).first(*point):
            raise SimulationError(found.text("at steady state"))
