"""The best design, operating point or schedule."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowsheet.errors import FlowsheetError, SimulationError, warn
from flowsheet.model import Model
from flowsheet.solve.sensitivity.trajectory import Mesh
from flowsheet.studies.config import StudyConfig
from flowsheet.studies.optimization.ipopt import Found, Program
from flowsheet.studies.optimization.optimum import InfeasibleError, Optimum, standing, table_of
from flowsheet.studies.quantities import Quantities, label_of
from flowsheet.studies.response import Outcome, Response
from flowsheet.studies.unknowns import beginning, bounded, by_name, limits

_CHECKS, _MOST_CHECKS = 300, 1500
"""At about this many times the optimiser keeps the path constraints. The confirmation looks between them."""


def optimize(
    model: Model,
    minimize: Any = None,
    over: Any = None,
    subject_to: Mapping[Any, Any] | None = None,
    *,
    maximize: Any = None,
    times: Any = None,
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    guess: Mapping[Any, Any] | None = None,
    rtol: float = 1e-6,
) -> Optimum:
    """Find the values within the bounds of `over` that minimise an objective, with IPOPT.

    The objective is a name, or a function such as `lambda r: r["tank4.kla"] + r["tank5.kla"]`. `subject_to` gives
    names, or such functions, a pair `(lower, upper)`, with None for no limit. If they cannot be kept, an
    `fs.InfeasibleError` says by how much.

    The plant is at steady state or, with `times`, on a run. Then `over` may give an input an `fs.Schedule`, the
    objective is averaged over time, and constraints hold at all times, unless `r.mean`, `r.integral` or `r.final` say
    otherwise. The search is local, and begins at the model's values or at `guess`. With `start="periodic"`, the run is
    the cycle that the plant settles into under the values, and `times` span its period.
    """
    if (minimize is None) == (maximize is None):
        raise FlowsheetError("Give one of minimize= and maximize=: a name, or a function such as lambda r: r['a.b'].")
    if subject_to is not None and not isinstance(subject_to, Mapping):
        raise FlowsheetError("subject_to must be a dict, such as {'effluent.inlet.S_NH': (None, 2.0)}.")
    goal, sign = (minimize, 1.0) if maximize is None else (maximize, -1.0)
    problem = OptimizationProblem(
        StudyConfig(model, times, start, parameters, rtol), goal, sign, over, subject_to or {}
    )
    values, iterations = beginning(problem.unknowns, problem.response(None).first_values(), guess), 0
    for _ in range(5):
        search = OptimizationSolver(problem, values)
        found = search.run()
        values, iterations = search.values(found), iterations + found.iterations
        confirmed, moments = problem.confirmed(values)
        if not found.converged or not problem.check_also(confirmed, moments):
            break
    return search.reported(replace(found, iterations=iterations), confirmed, moments)


@dataclass(eq=False)
class _Limit:
    """Some rows among the series or the totals, with their limits. `size` is what a violation is measured by."""

    label: str
    total: bool
    rows: range
    lower: float = -math.inf
    upper: float = math.inf
    size: float = 0.0

    def of(self, series: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """Times by rows, and by whatever follows."""
        return totals[None, self.rows] if self.total else series[:, self.rows]

    def excess(self, outcome: Outcome) -> np.ndarray:
        """At each time."""
        values = self.of(outcome.series, outcome.totals)
        return np.maximum(self.lower - values, values - self.upper).max(axis=1) / self.size


class OptimizationProblem:
    def __init__(self, setting: StudyConfig, goal: Any, sign: float, over: Any, subject_to: Mapping[Any, Any]) -> None:
        self.setting, self.sign, system = setting, sign, setting.system
        self.unknowns = bounded(system, over, setting.inputs, "over", setting.times)
        varying = [*setting.inputs.signals, *(each.slot for each in self.unknowns if each.kind == "piece")]
        self.quantities = Quantities(system, setting.times, varying)
        self.goal = _Limit("The objective", *self.quantities.add(goal, "The objective", total=True))
        if len(self.goal.rows) != 1:
            raise FlowsheetError(f"The objective has {len(self.goal.rows)} values. Make it one, as with ca.sum1(...).")
        self.limits = []
        for number, (what, pair) in enumerate(subject_to.items(), 1):
            label = label_of(what, f"constraint {number}")
            unit = None if callable(what) else system.catalog.select(what).domain.unit
            self.limits.append(_Limit(label, *self.quantities.add(what, label), *limits(pair, unit, label)))
        self.slack = max(100 * setting.rtol, 1e-6)
        """The share by which a confirmed run may pass a limit."""
        self.checks = None if setting.times is None else self._first_checks(setting.times)

    def _first_checks(self, times: np.ndarray) -> np.ndarray:
        if not self.quantities.series.numel():
            return times[[0, -1]]
        ends = [each.pieces.samples(times[0], times[-1])[0] for each in self.unknowns if each.pieces and not each.piece]
        nodes = np.unique(np.concatenate([times[[0, -1]], *ends]).clip(times[0], times[-1]).round(12))
        nodes[[0, -1]] = times[[0, -1]]
        count = np.clip(len(times), _CHECKS, _MOST_CHECKS)
        return Mesh(nodes, nodes, nodes).divided(np.ceil(np.diff(nodes) * count / np.ptp(times) - 0.1)).nodes

    def response(self, times: np.ndarray | None) -> Response:
        setting = copy.copy(self.setting)
        setting.times = setting.times if times is None else times
        return Response(setting, self.unknowns, self.quantities, 3 * math.sqrt(setting.rtol))

    def confirmed(self, values: np.ndarray) -> tuple[Outcome, np.ndarray]:
        """A simulation that owes nothing to the search, on a finer grid, and its times."""
        if (checks := self.checks) is None:
            return self.response(None).at(values), np.zeros(1)
        if self.quantities.series.numel():
            ends = checks[1:] - 1e-6 * np.diff(checks)
            checks = Mesh(checks, checks, checks).divided(np.full(len(checks) - 1, 10)).nodes
            checks = np.unique(np.concatenate([checks, ends, np.asarray(self.setting.times)]))
        return self.response(checks).at(values, max(self.setting.rtol / 100, 1e-12)), checks

    def check_also(self, confirmed: Outcome, moments: np.ndarray) -> bool:
        """Add the times at which a path constraint is passed most, and say whether there are any."""
        if self.checks is None:
            return False
        count = len(self.checks)
        for limit in (limit for limit in self.limits if not limit.total):
            excess = np.pad(limit.excess(confirmed), 1, constant_values=-np.inf)
            peaks = (excess[1:-1] >= np.maximum(excess[:-2], excess[2:])) & (excess[1:-1] > self.slack)
            self.checks = np.union1d(self.checks, moments[np.convolve(peaks, np.ones(5), "same") > 0])
        return len(self.checks) > count


class OptimizationSolver:
    """The problem as IPOPT sees it: unknowns, objective and constraints, each scaled to about 1."""

    def __init__(self, problem: OptimizationProblem, first: np.ndarray) -> None:
        self.problem, self.response, self.first = problem, problem.response(problem.checks), first
        self.lower, self.upper = np.array([(each.lower, each.upper) for each in problem.unknowns]).T
        sizes, widths = self.response.sizes(first), self.upper - self.lower
        self.sizes = np.where(np.isfinite(widths), np.minimum(widths, np.where(first, 100 * sizes, np.inf)), sizes)
        try:
            outcome = self.response.at(first)
        except SimulationError as error:
            raise FlowsheetError(f"The plant fails at the first values. {error} Give others with guess=.") from error
        self.opening = outcome, self.response.derivatives(outcome)
        self.kept = []
        for limit in [problem.goal, *problem.limits]:
            values, slopes = limit.of(outcome.series, outcome.totals), limit.of(*self.opening[1]) * self.sizes
            if not np.isfinite(values).all():
                raise FlowsheetError(f"{limit.label} is not finite at the first values. Give others with guess=.")
            given = [abs(end) for end in (limit.lower, limit.upper) if math.isfinite(end)]
            reach = np.abs(slopes).sum(axis=-1).max()
            limit.size = limit.size or max(given, default=0) or reach or np.abs(values).max() or 1.0
            # What is settled before anything can act is no constraint on the search.
            self.kept.append(np.ones(values.shape, dtype=bool))
            self.kept[-1][0] = slopes[0].any(axis=-1) | (len(values) == 1)
            if not self.kept[-1][0].any() and limit.excess(outcome)[0] > problem.slack:
                value = standing(values[0], limit.lower, limit.upper, 0, 0)["value"]
                raise InfeasibleError(
                    f"The problem is infeasible: {limit.label} is {value:.6g} at the start of the run, before anything "
                    "can act. Start from a state that keeps the limit, or relax it."
                )
        self.counts = [int(kept.sum()) for kept in self.kept]
        self.scales = np.repeat([problem.sign * problem.goal.size, *(e.size for e in problem.limits)], self.counts)
        ends = np.repeat([(e.lower, e.upper) for e in [problem.goal, *problem.limits]], self.counts, axis=0)
        box = self.lower / self.sizes, self.upper / self.sizes
        tolerance = problem.setting.rtol * (0.01 if problem.checks is None else 10)
        self.program = Program(self._rows, box, tuple((ends / self.scales[:, None])[1:].T), max(tolerance, 1e-10))

    def _picked(self, series: np.ndarray, totals: np.ndarray) -> np.ndarray:
        pairs = zip([self.problem.goal, *self.problem.limits], self.kept, strict=True)
        return np.concatenate([limit.of(series, totals)[kept] for limit, kept in pairs])

    def _rows(self, point: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        values = np.clip(point * self.sizes, self.lower, self.upper)
        known = np.allclose(values, self.first, rtol=1e-15, atol=0)
        outcome = self.opening[0] if known else self.response.at(values)

        def jacobian() -> np.ndarray:
            slopes = self.opening[1] if known else self.response.derivatives(outcome)
            return self._picked(*slopes) * self.sizes / self.scales[:, None]

        return self._picked(outcome.series, outcome.totals) / self.scales, jacobian

    def run(self) -> Found:
        program = self.program
        found = program.solved(self.first / self.sizes)
        if not found.converged and program.violation(found.rows) > self.problem.slack:
            # IPOPT may give up on a problem that has a solution. The least violation tells.
            found = program.least_violating(found)
            if program.violation(found.rows) <= self.problem.slack:
                found = program.solved(found.point)
        return found

    def values(self, found: Found) -> np.ndarray:
        """An interior-point method ends just short of the bounds that hold it."""
        values, near = found.point * self.sizes, np.minimum(np.abs(found.bound_prices), self.program.tolerance * 10)
        values = np.where(values - self.lower <= np.nan_to_num(near) * self.sizes, self.lower, values)
        return np.where(self.upper - values <= np.nan_to_num(near) * self.sizes, self.upper, values)

    def reported(self, found: Found, confirmed: Outcome, moments: np.ndarray) -> Optimum:
        problem, values = self.problem, confirmed.values
        objective = float(problem.goal.of(confirmed.series, confirmed.totals)[0, 0])
        prices = np.split(-self.scales[0] * found.prices / self.scales[1:], np.cumsum(self.counts[1:])[:-1])
        constraints = {
            e.label: standing(e.of(confirmed.series, confirmed.totals), e.lower, e.upper, 1e-3 * e.size, price.sum())
            for e, price in zip(problem.limits, prices, strict=False)
        }
        names, bounds = np.array([each.name for each in problem.unknowns]), {}
        for name in dict.fromkeys(names.tolist()):
            own, at = names == name, int(np.argmax(names == name))
            price = -self.scales[0] * found.bound_prices[own].sum() / self.sizes[at]
            bounds[name] = standing(values[own], self.lower[at], self.upper[at], 1e-4 * self.sizes[at], price)
        result, named = problem.response(None).solution(values), by_name(problem.unknowns, values)
        best = Optimum(
            named, objective, table_of(constraints), table_of(bounds), result, found.converged, found.iterations
        )
        failed = f" The plant failed on the way: {found.failure}" if found.failure else ""
        broken = [
            f"{e.label} is {constraints[e.label]['value']:.6g}"
            + (f" at t = {moments[np.argmax(excess)]:.4g} d" if len(excess) > 1 else "")
            + f", against a limit of {np.clip(constraints[e.label]['value'], e.lower, e.upper):g}"
            for e in problem.limits
            if (excess := e.excess(confirmed)).max() > problem.slack
        ]
        if broken and not found.converged:
            raise InfeasibleError(
                f"The problem is infeasible: at best, {'; and '.join(broken)}. Relax that limit or widen the bounds. "
                f"The search is local, so a very different guess= may still succeed.{failed}",
                best,
            )
        if broken or abs(objective / self.scales[0] - found.rows[0]) > 1e-3 * max(1, abs(found.rows[0])):
            differs = "; and ".join(broken) or f"the objective is {objective:.6g}"
            cause = "The plant may have several steady states" if problem.checks is None else "Try a smaller rtol"
            warn(f"A fresh simulation does not confirm the optimum: {differs}. {cause}.")
            return replace(best, converged=False)
        if not found.converged:
            warn(f"The search did not converge. These are the best values that it met within the limits.{failed}")
        return best
