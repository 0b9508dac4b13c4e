"""Some quantities of a plant as a function of some unknowns, with its derivatives. Every study is built on this."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.codegen.evaluate import Evaluator
from flowsheet.declare.values import Domain
from flowsheet.errors import FlowsheetError, FlowsheetWarning, listing, warn
from flowsheet.result import SteadyState
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.overrides import resolve
from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.initialize.algebraic import solve_algebraic
from flowsheet.solve.initialize.start import left_declared, nominal
from flowsheet.solve.integrate.driver import Integrals, Trajectory
from flowsheet.solve.integrate.selection import integrate
from flowsheet.solve.sensitivity.blind import find_stepwise, has_dry_mix, lift_exhausted
from flowsheet.solve.sensitivity.jumps import Switches, leaps
from flowsheet.solve.sensitivity.point import (
    Directions,
    NoDerivativeError,
    digest,
    initial_sensitivity,
    steady_state_sensitivity,
)
from flowsheet.solve.sensitivity.saltation import after_first_events, find_kicks, flip_times
from flowsheet.solve.sensitivity.steps import Variations
from flowsheet.solve.sensitivity.trajectory import Estimate, Mesh, trajectory_sensitivity
from flowsheet.solve.steady.periodic import solve_periodic_state
from flowsheet.solve.steady.search import solve_steady_state
from flowsheet.studies.config import StudyConfig
from flowsheet.studies.differences import differences
from flowsheet.studies.quantities import Quantities
from flowsheet.studies.unknowns import Unknown, by_name, laid_over, value_at_piece

_BUSY = 300
"""Inputs with more samples keep a plant moving, and make a tight tolerance dear. It is then used only if needed."""
_UNRESOLVED = 0.1
"""A step within which a derivative strays from a straight line by this share of its peak is too long for it."""
_FINEST_CYCLE = 1e-8
"""The tightest tolerance for a cycle's start. Its own integration is ten times tighter."""
_LARGEST_CYCLE = 1000
"""With more states, the whole monodromy matrix costs more than differences between neighbouring cycles."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The series, times by elements, and the totals at some `values` of the unknowns."""

    values: np.ndarray
    series: np.ndarray
    totals: np.ndarray
    parts: np.ndarray
    """The integrals and the final values that the totals are made of."""
    run: Trajectory
    rest: Trajectory | None
    mesh: Mesh | None


class Response:
    """`tolerance` is the relative error allowed in derivatives over a run."""

    def __init__(self, setting: StudyConfig, unknowns: list[Unknown], quantities: Quantities, tolerance: float) -> None:
        self.setting, self.unknowns, self.tolerance, system = setting, unknowns, tolerance, setting.system
        self._slots = np.array([-1 if each.kind == "start" else each.slot for each in unknowns])
        self._series, self._integrands = quantities.series.numel(), quantities.integrands
        self._outputs, self._combined = ca.vertcat(quantities.series, quantities.finals), quantities.combination()
        self._key = digest(system, self._integrands), digest(system, self._outputs), self._slots.tobytes()
        self._evaluate = system.cached(("study", self._key[1]), lambda: Evaluator(system, self._outputs))
        self._near: Trajectory | None = None
        self._mesh: Mesh | None = None
        self._checked = np.zeros(len(unknowns), dtype=bool)
        """The unknowns that have been asked whether they act only in steps."""
        self.adjoint = not self._series and self._integrands.numel() + self._outputs.numel() < len(unknowns)
        # Where a plant lingers at a kink, the Jacobian follows the solver's noise unless that is very small.
        self._rtol = self._tight = max(setting.rtol / 100, 1e-12)
        self._cycle: Trajectory | None = None
        if setting.periodic:
            self._require_cyclic()
        self._reread = self._tables_follow_unknowns()

    def _require_cyclic(self) -> None:
        period = np.ptp(self.setting.times)
        for unknown in self.unknowns:
            if unknown.kind == "start":
                raise FlowsheetError(f"A cycle decides its own start, so {unknown.name} cannot be varied.")
            if unknown.pieces is not None:
                repeats = period / (unknown.pieces.period or np.inf)
                if repeats < 0.5 or abs(repeats - round(repeats)) > 1e-9:
                    raise FlowsheetError(f"The Schedule of {unknown.name} must repeat: give it period={period:g}.")

    def first_values(self) -> np.ndarray:
        """The unknowns as the model and the user's overrides have them."""
        setting, values = self.setting, np.zeros(len(self.unknowns))
        for index, unknown in enumerate(self.unknowns):
            if unknown.kind == "start":
                values[index] = self._given_start[unknown.slot]
            elif unknown.kind in ("shift", "scale"):
                values[index] = unknown.kind == "scale"
            elif (signal := setting.inputs.signals.get(unknown.slot)) is not None:
                values[index] = value_at_piece(signal, unknown)
            else:
                values[index] = setting.inputs.constants[unknown.slot]
        return values

    @cached_property
    def _given_start(self) -> np.ndarray:
        setting = self.setting
        if setting.rests and setting.times is not None:
            resting = setting.inputs.resting(setting.time)
            x, z = setting.model._initial(None, setting.time, resting)
            return solve_steady_state(setting.system, setting.time, x, z, resting).x[0]
        return setting.model._initial(setting.start, setting.time, setting.inputs)[0]

    def sizes(self, values: np.ndarray) -> np.ndarray:
        return np.array([unknown.size(value) for unknown, value in zip(self.unknowns, values, strict=True)])

    def _tables_follow_unknowns(self) -> bool:
        """Whether an unknown changes how a table is split into inputs. That happens outside the equations."""
        setting = self.setting
        if not any(isinstance(value, pd.DataFrame) for value in setting.parameters.values()):
            return False
        values = self.first_values()
        nudged = values + 1e-3 * self.sizes(values) * [1 if each.upper == np.inf else -1 for each in self.unknowns]
        nudged = np.clip(nudged, *np.array([(each.lower, each.upper) for each in self.unknowns]).T)
        times = np.linspace(setting.time, setting.time if setting.times is None else setting.times[-1], 7)
        fixed = laid_over(setting.inputs, self.unknowns, nudged)
        return not np.array_equal(fixed.at(times), laid_over(self._resolved(nudged), self.unknowns, nudged).at(times))

    def _resolved(self, values: np.ndarray) -> Inputs:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FlowsheetWarning)  # They were given at the first reading.
            return resolve(self.setting.system, self.setting.parameters | self._named(values, "constant"))

    def _named(self, values: np.ndarray, *kinds: str) -> dict[str, Any]:
        chosen = [index for index, unknown in enumerate(self.unknowns) if unknown.kind in kinds]
        return by_name([self.unknowns[index] for index in chosen], values[chosen])

    def _start(self, values: np.ndarray, start: Any) -> Any:
        """A start, with the start values among the unknowns laid over it."""
        return self.setting.started(start, self._named(values, "start"))

    def solution(self, values: np.ndarray) -> Any:
        """The result at some values, found afresh by the calls that a user would make."""
        setting = self.setting
        model, constants = setting.model, setting.parameters | self._named(values, "constant")
        if setting.times is None:
            return model.steady_state(constants, start=self._start(values, setting.start))
        start = model.steady_state(constants, time=setting.time) if setting.rests else setting.start
        parameters = constants | self._named(values, "piece")
        start = setting.cycle(parameters) if setting.periodic else start
        return model.simulate(setting.times, self._start(values, start), parameters, setting.rtol, progress=False)

    def at(self, values: np.ndarray, rtol: float | None = None) -> Outcome:
        """Solve the plant. With an `rtol` of its own, the outcome is not meant to be differentiated."""
        setting, system, rest = self.setting, self.setting.system, None
        base = self._resolved(values) if self._reread else setting.inputs
        if setting.rests:
            rest = self._rest(values, laid_over(base, self.unknowns, values, schedules=False).resting(setting.time))
        if setting.times is None and rest is not None:
            series = self._evaluate(rest.times, rest.x, rest.z, rest.inputs)
            return Outcome(values, series, np.empty(0), np.empty(0), rest, rest, None)
        times, inputs = np.asarray(setting.times), laid_over(base, self.unknowns, values)
        if setting.periodic:
            x, z = self._start_of_cycle(times[[0, -1]], inputs, max(min(rtol or self._tight, 1e-3), _FINEST_CYCLE))
        elif rest is None:
            x, z = setting.model._initial(self._start(values, setting.start), setting.time, inputs)
        else:
            x = rest.x[0].copy()
            x[[each.slot for each in self.unknowns if each.kind == "start"]] = values[self._slots < 0]
            z = solve_algebraic(system, setting.time, x, rest.z[0], inputs.at(times[:1])[0])
        mesh = None if rtol else self._mesh or self._first_mesh(times, inputs)
        integrals = Integrals(self._key[0], self._integrands, self._integrands) if self._integrands.numel() else None
        rtol = rtol or self._rtol

        def run_on(mesh: Mesh | None) -> Trajectory:
            run = integrate(system, times if mesh is None else mesh.times, x, z, inputs, rtol, integrals=integrals)
            if run.failure is not None:
                raise run.failure
            return run

        if mesh is not None:
            mesh = mesh.with_jumps(flip_times(system, inputs, times[0], times[-1]))
        run = run_on(mesh)
        if mesh is not None and len(run.event_times):
            # The steps do not depend on the reported times, so the events fall where they did.
            mesh = mesh.with_jumps(run.event_times).graded_after(np.unique(run.event_times))
            run = run_on(mesh)
        rows = np.searchsorted(run.times, times)
        outputs = self._evaluate(times, run.x[rows], run.z[rows], inputs)
        parts = np.concatenate([np.empty(0) if run.integrals is None else run.integrals, outputs[-1, self._series :]])
        return Outcome(values, outputs[:, : self._series], self._combined(parts)[0], parts, run, rest, mesh)

    def _start_of_cycle(self, ends: np.ndarray, inputs: Inputs, rtol: float) -> tuple[np.ndarray, np.ndarray]:
        """Return x and z where the plant's cycle begins. The search sets out from the last cycle that it found."""
        setting, near = self.setting, self._cycle
        x, z = setting.model._initial(None, setting.time, inputs) if near is None else (near.x[0], near.z[0])
        self._cycle = cycle = solve_periodic_state(setting.system, ends, x, z, inputs, rtol, near is not None)
        return cycle.x[0], cycle.z[0]

    def _cycle_tangent(self, outcome: Outcome) -> np.ndarray:
        """Return the sensitivities of a cycle's start, states by unknowns, from the condition that it closes."""
        setting, system, x = self.setting, self.setting.system, outcome.run.x[0]
        if system.events or len(x) > _LARGEST_CYCLE:
            raise NoDerivativeError
        ends = outcome.run.times[[0, -1]]
        lap = copy.copy(setting)
        lap.times, lap.periodic = ends, False
        states = [Unknown(name, "start", slot, Domain(None)) for slot, name in enumerate(setting.model.states)]
        scale = np.abs(x) + nominal(system, outcome.run.inputs, x, outcome.run.z[0])[: len(x)]
        quantities = Quantities(system, ends, [])
        quantities.add(system.symbols.x, "")
        response = Response(lap, self.unknowns + states, quantities, self.tolerance / 10)
        run = response.at(np.concatenate([outcome.values, x]))
        by_unknowns, monodromy = np.hsplit(response._of_run(run, run.mesh)[0][-1], [len(self.unknowns)])
        closing = (np.eye(len(x)) - monodromy) * scale / scale[:, None]
        if np.abs(np.linalg.eigvals(closing)).min() < 1e-6 * np.ptp(ends):
            raise NoDerivativeError  # Something is conserved, so the start decides which cycle it is.
        return scale[:, None] * np.linalg.solve(closing, by_unknowns / scale[:, None])

    def _rest(self, values: np.ndarray, inputs: Inputs) -> Trajectory:
        setting, near = self.setting, self._near
        if near is not None:
            try:
                z = solve_algebraic(setting.system, setting.time, near.x[0], near.z[0], inputs.constants)
                return solve_steady_state(setting.system, setting.time, near.x[0], z, inputs, near=True)
            except FlowsheetError:
                pass
        start = self._start(values, setting.start) if setting.times is None else None
        x, z = setting.model._initial(start, setting.time, inputs)
        return solve_steady_state(setting.system, setting.time, x, z, inputs, isinstance(start, SteadyState))

    def _first_mesh(self, times: np.ndarray, inputs: Inputs) -> Mesh:
        # Equal pieces of a schedule make no jump yet, but their derivatives do.
        pieces = {each.slot: each.pieces for each in self.unknowns if each.pieces is not None}
        marked = Inputs(inputs.constants, dict(sorted((inputs.signals | pieces).items())), {})
        course = PiecewiseInputs(self.setting.system, marked, times[0], times[-1])
        if len(course.breakpoints) > _BUSY:
            self._rtol = self.setting.rtol
        self._mesh = Mesh.first(times if self._series else times[[0, -1]], course.breakpoints, course.jumps)
        return self._mesh

    def derivatives(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Those of the series, times by elements by unknowns, and those of the totals, elements by unknowns."""
        series, totals = self._derivatives(outcome)
        flat = ~(series.any(axis=(0, 1)) | totals.any(axis=0)) & ~self._checked
        if flat.any():
            self._checked |= flat
            system = self.setting.system
            stepwise = find_stepwise(system, self._slots[flat], ca.vertcat(self._outputs, self._integrands))
            if names := [self.unknowns[index].name for index in np.flatnonzero(flat)[stepwise]]:
                warn(
                    f"{listing(dict.fromkeys(names))} acts only in steps, through a comparison or a rounding. Its "
                    "derivative is zero, so a search leaves it where it began. Try several values with fs.sweep."
                )
        return series, totals

    def _derivatives(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        try:
            if self._reread:
                raise NoDerivativeError
            return self._of_steady(outcome) if outcome.mesh is None else self._of_run(outcome, outcome.mesh)
        except NoDerivativeError:

            def both(values: np.ndarray) -> np.ndarray:
                found = self.at(values, min(self._tight, 1e-10))
                return np.concatenate([found.series.ravel(), found.totals])

            slopes, count = differences(both, outcome.values, self.unknowns), outcome.series.size
            return slopes[:count].reshape(*outcome.series.shape, len(self.unknowns)), slopes[count:]

    @cached_property
    def _variations(self) -> Variations:
        arguments = self.setting.system, self._slots, self._integrands, self._outputs
        return self.setting.system.cached(("variations", self._key), lambda: Variations(*arguments))

    def _weights(self, times: np.ndarray, inputs: Inputs) -> np.ndarray:
        weights = np.ones((len(times), len(self.unknowns)))
        for index, unknown in enumerate(self.unknowns):
            if unknown.kind == "scale":
                weights[:, index] = inputs.at(times, self._slots[[index]])[:, 0]
            elif unknown.pieces is not None and unknown.piece == 0:
                pieces = np.arange(len(unknown.pieces.times))
                weights[:, index + pieces] = unknown.pieces.at(times)[:, None] == pieces
        return weights

    def _seeds(self) -> np.ndarray:
        seeds = np.zeros((len(self.setting.system.states), len(self.unknowns)))
        seeds[[each.slot for each in self.unknowns if each.kind == "start"], self._slots < 0] = 1
        return seeds

    def _rest_tangent(self, values: np.ndarray, rest: Trajectory) -> np.ndarray:
        setting, x, z, inputs = self.setting, rest.x[0], rest.z[0], rest.inputs
        weights = self._weights(rest.times, inputs)[0] * [each.kind != "piece" for each in self.unknowns]
        scale = np.abs(np.concatenate([x, z])) + nominal(setting.system, inputs, x, z)
        tangent = steady_state_sensitivity(
            setting.system, (setting.time, x, z, inputs.constants), self._slots, weights, scale
        )
        if tangent is not None:
            self._near = rest
            return tangent
        # This plant rests where its start leads it, so the whole way there is differentiated.
        self._near, ours = None, setting.times is None
        moved = [i for i, each in enumerate(self.unknowns) if each.kind != "piece" and (ours or each.kind != "start")]
        tangent = np.zeros((len(x), len(values)))
        if moved:
            times = setting.time + np.append(0, np.logspace(-5, 5, 101))
            way = StudyConfig(setting.model, times, setting.start, None, 1e-7)
            way.inputs, quantities = setting.inputs.resting(setting.time), Quantities(setting.system, times, [])
            quantities.add(setting.system.symbols.x, "")
            response = Response(way, [self.unknowns[index] for index in moved], quantities, 1e-4)
            tangent[:, moved] = response._derivatives(response.at(values[moved]))[0][-1]
        return tangent

    def _of_steady(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        rest = outcome.run
        weights = self._weights(rest.times, rest.inputs)[0]
        sample = np.concatenate([rest.times, rest.x[0], rest.z[0], rest.inputs.constants, weights])
        slopes = self._variations.read(sample, self._rest_tangent(outcome.values, rest))
        return slopes[None], np.empty((0, len(weights)))

    def _of_run(self, outcome: Outcome, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
        setting, system, values, run = self.setting, self.setting.system, outcome.values, outcome.run
        inputs, sizes, start = run.inputs, self.sizes(values), self._seeds()
        course = PiecewiseInputs(system, inputs, run.times[0], run.times[-1])
        directions = Directions(self._slots, lambda times: self._weights(times, inputs))
        switches = system.cached(("switches", self._key), lambda: Switches(system, self._slots, self._integrands))
        sides = np.union1d(mesh.halves, np.searchsorted(run.times, mesh.past_jumps))
        if switches.jump(run, course, sides, mesh.jumps) or has_dry_mix(
            system, self._slots, sizes, run.samples, course
        ):
            raise NoDerivativeError
        if setting.periodic:
            start = self._cycle_tangent(outcome)
        elif outcome.rest is not None:
            start = np.where(start.any(axis=1, keepdims=True), start, self._rest_tangent(values, outcome.rest))
        elif setting.start is None or isinstance(setting.start, Mapping):
            point = setting.time, run.x[0], run.z[0], inputs.at(run.times[:1])[0]
            declared = left_declared(system, self._start(values, setting.start) or {})
            start = initial_sensitivity(
                system, point, self._slots, directions.weights(run.times[:1])[0], declared, start
            )
        if system.events and outcome.rest is None:
            first = setting.model._begin(self._start(values, setting.start), setting.time, inputs)
            start = after_first_events(system, first.fired, start)
        least = nominal(system, inputs, run.x[0], run.z[0], np.abs(course.values).max(axis=0))[: len(start)]
        while True:
            run = replace(outcome.run, x=lift_exhausted(system, outcome.run.x, outcome.run.rtol * least))
            kicks = find_kicks(system, run, course, mesh, directions, self._integrands, self._key[0])
            adjoint = self.adjoint and not kicks
            estimate = trajectory_sensitivity(
                self._variations, directions, mesh, run, course, start, sizes, adjoint, kicks
            )
            series, totals, error = self._judged(estimate, outcome, sizes)
            # On a coarse mesh, whole steps and halves may both miss a sharp event.
            if error <= self.tolerance and (estimate.bends.max() < 0.3 or len(mesh.nodes) > 1000):
                break
            finer = mesh.refined(np.clip(1.3 * np.sqrt(error / self.tolerance), 1.5, 6), estimate.bends, len(start))
            if finer is None:
                break
            assert self._mesh is not None
            self._mesh = replace(finer, jumps=self._mesh.jumps)
            self._rtol = self._tight
            outcome = self.at(values)
            assert outcome.mesh is not None
            mesh = outcome.mesh
        is_sudden = leaps(run, np.union1d(course.breakpoints, mesh.jumps), least)
        # What the finest mesh has not resolved, its estimate of the error has not seen either.
        is_sudden |= error > self.tolerance and estimate.bends.max() > _UNRESOLVED
        if error > 0.03 or is_sudden or switches.steep(run, course, mesh.halves, least, mesh.jumps):
            raise NoDerivativeError
        if error > 10 * self.tolerance:
            warn(f"The derivatives over this run may be off by {error:.1%}. A shorter run allows finer steps.")
        return (series if self._series else np.empty((len(outcome.series), 0, len(values)))), totals

    def _judged(self, estimate: Estimate, outcome: Outcome, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The derivatives of the series and the totals, and their largest relative error."""
        count, chain = self._series, self._combined(outcome.parts)[1]
        series = estimate.outputs[:, :count]
        totals = chain @ np.vstack([estimate.integrals, estimate.outputs[-1, count:]])
        missed = np.abs(chain) @ np.vstack([estimate.integral_errors, estimate.output_errors[-1, count:]])

        def rms(values: np.ndarray) -> np.ndarray:
            return np.sqrt(np.mean(values**2, axis=0))

        effects = np.vstack([rms(series), np.abs(totals)]) * sizes
        errors = np.vstack([rms(estimate.output_errors[:, :count]), missed]) * sizes
        levels = np.concatenate([rms(outcome.series), np.abs(outcome.totals)])[:, None]
        # An effect that is slight beside the largest, or beside the value itself, needs fewer digits.
        floor = 0.03 * effects.max(axis=1, keepdims=True) + 1e-4 * levels + 1e-9 * levels.max() + 1e-300
        return series, totals, float((errors / np.maximum(effects, floor)).max())
