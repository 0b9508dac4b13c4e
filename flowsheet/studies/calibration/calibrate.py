"""Estimating parameters and start values from measurements."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.declare.fields import Option
from flowsheet.errors import FlowsheetError, SimulationError, listing, warn
from flowsheet.model import Model
from flowsheet.result import Result
from flowsheet.studies.calibration.experiment import Experiment, measurements, predictions
from flowsheet.studies.calibration.fit import Fit
from flowsheet.studies.config import StudyConfig, system_of
from flowsheet.studies.least_squares import Minimum, Scale, minimum
from flowsheet.studies.quantities import Quantities
from flowsheet.studies.response import Response
from flowsheet.studies.uncertainty import FisherInformation, noise_factors
from flowsheet.studies.unknowns import Unknown, beginning, bounded, listed, refuse_repeats
from flowsheet.units import magnitude


def calibrate(
    model: Model,
    data: Any,
    fit: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    start: Any = None,
    start_time: float | str | None = None,
    sigma: Any = None,
    weights: Any = None,
    guess: Mapping[Any, Any] | None = None,
    starts: int = 1,
    seed: int = 0,
    rtol: float = 1e-6,
) -> Fit:
    """Estimate the parameters and start values in `fit`, `{name: (lower, upper)}`, by weighted least squares.

    `data` is a DataFrame over time whose columns are named as results, with NaN for gaps; or steady values by name;
    or a dict of `fs.Experiment` by label. The run begins at `start_time`, by default 0, from `start`, which may be
    "steady". `sigma` gives known standard deviations, and `weights` relative ones: each is a number, a dict by name,
    or a table like the data. Without `sigma`, the noise of each quantity is estimated too.

    The search begins at the model's values or at `guess`, and at `starts - 1` more points, drawn with `seed`.
    """
    starts, seed = Option(1, min=1, max=10_000).accept(starts, "starts"), Option(0, min=0).accept(seed, "seed")
    common = Experiment(data, model=model, parameters=parameters, start=start, start_time=start_time, fit=fit)
    experiments = _experiments(replace(common, sigma=sigma, weights=weights))
    problem = CalibrationProblem([_Trial(label, each, fit, rtol) for label, each in experiments.items()], fit)
    ends = problem.searched(beginning(problem.unknowns, problem.first, guess), starts, seed)
    return problem.reported(problem.reweighted(ends[0]), ends)


def _experiments(common: Experiment) -> dict[str, Experiment]:
    """Each experiment by label, completed with what they have in common."""
    data, catalog = common.data, system_of(common.model).catalog
    if isinstance(data, list | tuple):
        data = {str(number): each for number, each in enumerate(data, 1)}
    elif not isinstance(data, Mapping) or not any(
        isinstance(each, Experiment) or (isinstance(each, pd.DataFrame | Mapping) and not catalog.find(label))
        for label, each in data.items()
    ):
        data = {"": data}
    if not data:
        raise FlowsheetError("data holds no experiment.")
    found = {}
    for label, each in data.items():
        each = each if isinstance(each, Experiment) else Experiment(each)
        own = dict((each.parameters if each.parameters is not None else {}).items())
        shared = [] if common.fit is None else listed(common.fit, "fit")
        if len(data) > 1 and (clash := [name for name in shared if name in own]):
            raise FlowsheetError(
                f"Experiment {label} sets {listing(clash)}, which is fitted for all. Give a first value with guess=, "
                "or move it to the fit= of each experiment that should estimate it."
            )
        fields = "model", "start", "start_time", "sigma", "weights"
        taken = {field: getattr(common, field) for field in fields if getattr(each, field) is None}
        given = dict((common.parameters if common.parameters is not None else {}).items()) | own
        found[str(label)] = replace(each, parameters=given, **taken)
    return found


class _Trial:
    """One experiment, as a function of the unknowns that it reads."""

    def __init__(self, label: str, experiment: Experiment, shared: Any, rtol: float) -> None:
        self.label, self.experiment, system = label, experiment, system_of(experiment.model)
        self.table = measurements(system, experiment.data, experiment.sigma, experiment.weights)
        moments = self.table["time"].to_numpy()
        times = None if np.isnan(moments[0]) else self._times(moments)
        self.setting = setting = StudyConfig(experiment.model, times, experiment.start, experiment.parameters, rtol)
        # Experiments on different plants may each have only some of the shared parameters.
        self.reads = [] if shared is None else [name for name in listed(shared, "fit") if system.catalog.find(name)]
        ranges = {name: shared[name] for name in self.reads} if isinstance(shared, Mapping) else self.reads
        common = bounded(system, ranges, setting.inputs, "fit", None) if self.reads else []
        own = [] if experiment.fit is None else bounded(system, experiment.fit, setting.inputs, "fit", None)
        refuse_repeats(common + own)
        self.unknowns = common + own
        self.names = [each.name for each in common] + [f"{label}:{each.name}".removeprefix(":") for each in own]
        varied = [each.slot for each in self.unknowns if each.kind == "constant"]
        column, elements = predictions(system, self.table, setting.inputs, varied)
        self.places = np.zeros_like(elements) if times is None else np.searchsorted(times, moments), elements
        quantities = Quantities(system, setting.times, [])
        quantities.add(column, "data")
        self.response = Response(setting, self.unknowns, quantities, 5 * math.sqrt(setting.rtol))

    def _times(self, moments: np.ndarray) -> np.ndarray:
        first, given, start = float(moments.min()), self.experiment.start_time, self.experiment.start
        if given is not None:
            begin = magnitude(given, "d", "start_time")
        elif isinstance(start, Result) and len(start.times) and start.times[-1] <= first:
            begin = float(start.times[-1])
        else:
            begin = min(0.0, first)
        if not begin <= first or begin == moments.max():
            raise FlowsheetError(
                f"The run starts at {begin:g} d, and the data lie from {first:g} to {moments.max():g} d. "
                "They must follow start_time. For a steady state, give the values as a dict by name."
            )
        return np.union1d([begin], moments)


class CalibrationProblem:
    """All experiments together. `noise` is the present belief about each measurement's standard deviation."""

    def __init__(self, trials: list[_Trial], shared: Any) -> None:
        self.trials, self.rtol = trials, trials[0].setting.rtol
        for name in [] if shared is None else listed(shared, "fit"):
            if not any(name in trial.reads for trial in trials):
                trials[0].setting.system.catalog.select(name)
        found: dict[str, tuple[Unknown, float]] = {}
        for trial in trials:
            if not trial.unknowns:
                raise FlowsheetError("fit must name what to estimate in each experiment, as {name: (lower, upper)}.")
            for name, unknown, value in zip(trial.names, trial.unknowns, trial.response.first_values(), strict=True):
                found.setdefault(name, (replace(unknown, name=name), value))
        self.unknowns, self.first = [each for each, _ in found.values()], np.array([v for _, v in found.values()])
        self.columns = [np.array([list(found).index(name) for name in trial.names]) for trial in trials]
        self.table = table = pd.concat([t.table.assign(experiment=t.label) for t in trials], ignore_index=True)
        self.measured, known = table["measured"].to_numpy(), table["sigma"].notna().to_numpy()
        self.groups = np.where(known, -1, pd.factorize(table["name"])[0])
        level = np.sqrt((table["measured"] ** 2).groupby(table["name"]).transform("mean").to_numpy())
        self.noise = np.where(known, table["sigma"], 0.05 * np.where(level > 0, level, 1.0))
        self.noise = self.noise / np.sqrt(table["weight"].to_numpy())
        self._least = np.where(known, 0.0, 20 * self.rtol * self.noise)  # The solver's own error.

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, Callable[[], np.ndarray]]:
        pairs = list(zip(self.trials, self.columns, strict=True))
        outcomes = [trial.response.at(values[columns]) for trial, columns in pairs]
        fitted = np.concatenate([o.series[trial.places] for o, trial in zip(outcomes, self.trials, strict=True)])
        if not np.isfinite(fitted).all():
            raise SimulationError(f"{self.table['name'][int(np.argmin(np.isfinite(fitted)))]} is not finite.")

        def jacobian() -> np.ndarray:
            blocks = [np.zeros((len(trial.table), len(values))) for trial in self.trials]
            for block, outcome, (trial, columns) in zip(blocks, outcomes, pairs, strict=True):
                block[:, columns] = trial.response.derivatives(outcome)[0][trial.places]
            return np.vstack(blocks) / self.noise[:, None]

        return (fitted - self.measured) / self.noise, jacobian

    def searched(self, first: np.ndarray, starts: int, seed: int) -> list[Minimum]:
        """The minimum from each start that has one, the best first."""
        points, ends, failures = [first], [], []
        if starts > 1:
            from scipy.stats import qmc

            scale = Scale(self.unknowns, first)
            if open_ended := [each.name for each in self.unknowns if not math.isfinite(each.upper - each.lower)]:
                raise FlowsheetError(f"Several starts need both bounds of {listing(open_ended)} in fit.")
            shares = qmc.LatinHypercube(len(first), seed=seed).random(starts - 1)
            points += [scale.back(at) for at in qmc.scale(shares, scale.to(scale.lower), scale.to(scale.upper))]
        for point in points:
            try:
                ends.append(minimum(self, self.unknowns, point, self.rtol))
            except FlowsheetError as error:
                failures.append(error)
        if not ends:
            raise FlowsheetError(
                f"The fit cannot begin, as the plant fails at its first values. {failures[0]} "
                "Give others with guess=, or more starts=."
            ) from failures[0]
        return sorted(ends, key=lambda end: float(end.residuals @ end.residuals))

    def _analysed(self, found: Minimum) -> tuple[np.ndarray, FisherInformation]:
        pairs = list(zip(self.unknowns, found.values, strict=True))
        free = np.array([each.lower < value < each.upper for each, value in pairs])
        sizes = np.maximum([each.size(value) for each, value in pairs], 0.01 * np.abs(self.first))
        return free, FisherInformation(found.jacobian[:, free], sizes[free])

    def reweighted(self, found: Minimum) -> Minimum:
        """Estimate the noise from the residuals, and fit again while that shifts the balance between quantities."""
        for rounds_left in reversed(range(6)):
            factors = noise_factors(found.residuals, self._analysed(found)[1].leverage, self.groups)
            if np.isnan(factors).any():
                break
            factors = np.maximum(factors, self._least / self.noise)
            self.noise = self.noise * factors
            found = replace(found, residuals=found.residuals / factors, jacobian=found.jacobian / factors[:, None])
            if factors.max() < 1.05 * factors.min() or not rounds_left:
                break
            found = minimum(self, self.unknowns, found.values, self.rtol)
        return found

    def reported(self, found: Minimum, ends: list[Minimum]) -> Fit:
        names, (free, information) = [each.name for each in self.unknowns], self._analysed(found)
        covariance, noise = np.full((len(names), len(names)), np.nan), self.noise
        covariance[np.ix_(free, free)] = information.covariance
        if np.isnan(noise_factors(found.residuals, information.leverage, self.groups)).any():
            covariance, noise = np.where(np.isinf(covariance), np.inf, np.nan), np.where(self.groups < 0, noise, np.nan)
        inseparable = [
            {str(name): float(share) for name, share in zip(np.array(names)[free], change, strict=True) if share}
            for change in information.inseparable
        ]
        for changes in inseparable:
            fault = "cannot separate" if len(changes) > 1 else "do not depend on"
            warn(f"The data {fault} {listing(changes)}. Fit fewer parameters, or measure something else too.")
        if not found.converged:
            warn("The fit stopped short of a minimum. Try guess= from its values, narrower bounds, or more starts=.")
        sums = np.array([end.residuals @ end.residuals for end in ends]) + 1e-300
        misses = -found.residuals * self.noise
        return Fit(
            pd.Series(found.values, names, name="value"),
            pd.DataFrame(covariance, names, names),
            {
                each.name: "lower" if value <= each.lower else "upper"
                for each, value, inside in zip(self.unknowns, found.values, free, strict=True)
                if not inside
            },
            inseparable,
            self.table[["experiment", "name", "position", "time", "measured"]].assign(
                fitted=self.measured - misses, residual=misses, sigma=noise
            ),
            {t.label: t.response.solution(found.values[c]) for t, c in zip(self.trials, self.columns, strict=True)},
            pd.DataFrame([end.values for end in ends], columns=names).assign(squares=sums / sums[0]),
            found.converged,
            len(noise) - information.leverage.sum() if (self.groups >= 0).any() else math.inf,
            [each.domain.unit or "" for each in self.unknowns],
        )
