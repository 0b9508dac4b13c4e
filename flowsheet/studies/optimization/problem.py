"""What is to be optimised: the unknowns, the objective, and the constraints with the times at which they are kept."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from flowsheet.errors import FlowsheetError
from flowsheet.scenario.patterns import match_readable
from flowsheet.solve.sensitivity.trajectory import Mesh
from flowsheet.studies.config import StudyConfig
from flowsheet.studies.quantities import Objective, Quantities, label_of
from flowsheet.studies.ranges import Ranges, limits
from flowsheet.studies.response import Response
from flowsheet.studies.trials import Outcome
from flowsheet.studies.unknowns import bounded
from flowsheet.typing import FloatArray, Overrides

_CHECKS = (300, 1500)
"""At about this many times, at least and at most, the optimiser keeps the path constraints."""
_CONFIRMATIONS = 10
"""The confirmation looks at so many times between two of those."""


@dataclass(eq=False)
class Constraint:
    """Some rows among the series or the totals, with their limits. `size` is what a violation is measured by."""

    label: str
    total: bool
    rows: range
    lower: float = -math.inf
    upper: float = math.inf
    size: float = 0.0

    def of(self, series: FloatArray, totals: FloatArray) -> FloatArray:
        """Return its values as times by rows, and by whatever follows."""
        return totals[None, self.rows] if self.total else series[:, self.rows]

    def excess(self, outcome: Outcome) -> FloatArray:
        """Return by what share it is passed at each time."""
        values = self.of(outcome.series, outcome.totals)
        return np.maximum(self.lower - values, values - self.upper).max(axis=1) / self.size


class OptimizationProblem:
    """Minimise `sign` times a goal. `checks` are the times at which the path constraints are kept."""

    def __init__(
        self, setting: StudyConfig, goal: Objective, sign: float, over: Ranges | None, subject_to: Overrides
    ) -> None:
        self.setting = setting
        self.sign = sign
        system = setting.system
        self.unknowns = bounded(system, over, setting.inputs, "over", setting.times)
        varying = [*setting.inputs.signals, *(each.slot for each in self.unknowns if each.kind == "piece")]
        self.quantities = Quantities(system, setting.times, varying)
        self.goal = Constraint("The objective", *self.quantities.add(goal, "The objective", total=True))
        if len(self.goal.rows) != 1:
            raise FlowsheetError(f"The objective has {len(self.goal.rows)} values. Make it one, as with ca.sum1(...).")
        self.limits = []
        for number, (given, pair) in enumerate(subject_to.items(), 1):
            for what in [given] if callable(given) else match_readable(system, given):
                label = label_of(what, f"constraint {number}")
                unit = None if callable(what) else system.catalog.select(what).domain.unit
                self.limits.append(Constraint(label, *self.quantities.add(what, label), *limits(pair, unit, label)))
        self.slack = max(100 * setting.accuracy, 1e-6)
        """The share by which a confirmed run may pass a limit."""
        self.checks = None if setting.times is None else self._first_checks(setting.times)

    def _first_checks(self, times: FloatArray) -> FloatArray:
        if not self.quantities.series.numel():
            return times[[0, -1]]
        ends = [each.pieces.samples(times[0], times[-1])[0] for each in self.unknowns if each.pieces and not each.piece]
        nodes = np.unique(np.concatenate([times[[0, -1]], *ends]).clip(times[0], times[-1]).round(12))
        nodes[[0, -1]] = times[[0, -1]]
        count = np.clip(len(times), *_CHECKS)
        return Mesh(nodes, nodes, nodes).divided(np.ceil(np.diff(nodes) * count / np.ptp(times) - 0.1)).nodes

    def response(self, times: FloatArray | None) -> Response:
        """Return the response at some times or, for None, at the user's."""
        setting = copy.copy(self.setting)
        setting.times = setting.times if times is None else times
        return Response(setting, self.unknowns, self.quantities, 3 * math.sqrt(setting.accuracy))

    def confirmed(self, values: FloatArray) -> tuple[Outcome, FloatArray]:
        """Return a simulation that owes nothing to the search, tighter and on a finer grid, and its times."""
        if (checks := self.checks) is None:
            return self.response(None).at(values), np.zeros(1)
        if self.quantities.series.numel():
            ends = checks[1:] - 1e-6 * np.diff(checks)
            checks = Mesh(checks, checks, checks).divided(np.full(len(checks) - 1, _CONFIRMATIONS)).nodes
            checks = np.unique(np.concatenate([checks, ends, self.setting.run_times]))
        response = self.response(checks)
        return response.at(values, response.tight_rtol), checks

    def check_also(self, confirmed: Outcome, moments: FloatArray) -> bool:
        """Add the times at which a path constraint is passed most, and return whether there are any."""
        if self.checks is None:
            return False
        count = len(self.checks)
        for limit in (limit for limit in self.limits if not limit.total):
            excess = np.pad(limit.excess(confirmed), 1, constant_values=-np.inf)
            peaks = (excess[1:-1] >= np.maximum(excess[:-2], excess[2:])) & (excess[1:-1] > self.slack)
            self.checks = np.union1d(self.checks, moments[np.convolve(peaks, np.ones(5), "same") > 0])
        return len(self.checks) > count
