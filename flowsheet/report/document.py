"""What a report says, and what a notebook shows."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.assemble.system import System
from flowsheet.declare.signals import Sampled, Signal
from flowsheet.errors import FlowsheetError, collected_warnings
from flowsheet.report import page
from flowsheet.report.charts import Curves
from flowsheet.report.digits import figure
from flowsheet.report.layout import lay_out
from flowsheet.report.page import Html
from flowsheet.report.views import TIME, featured_charts
from flowsheet.results.balance import TERMS, audited, mass_balance, means
from flowsheet.results.features import boundary, outlets
from flowsheet.results.figures import key_figures, mean_streams
from flowsheet.results.solution import Solution
from flowsheet.scenario.inputs import Inputs, warn_beyond_data

_OPEN_BALANCE = 1e-3
"""The share of throughput above which an error in a balance is pointed out."""
_MOST_STREAMS, _MOST_ROWS = 7, 2000
_COUNTS = {
    "steps": "Steps",
    "rejected": "Steps rejected",
    "evaluations": "Evaluations of the equations",
    "jacobians": "Factorisations of the Jacobian",
    "newton": "Newton iterations",
    "seconds": "Seconds in the solver",
}


@dataclass(frozen=True)
class ReportContext:
    """What the results cannot tell of themselves. `changes` has the declared and the used value of options."""

    title: str
    description: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    changes: Mapping[str, tuple[str, str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RunSummary:
    """The figures that need the run's integrals. They are empty if those cannot be had."""

    figures: list[tuple[str, float, str]]
    streams: dict[str, dict[str, float]]
    balance: pd.DataFrame

    @property
    def plant_balance(self) -> pd.DataFrame:
        """The whole plant's rows: of water and the totals or, where a medium has none, of every species."""
        whole = self.balance.loc[[self.balance.index[-1][0]]].droplevel(0)
        totals = whole.index.isin(["water", "TSS", "COD", "N"])
        return whole[totals] if totals.sum() > 1 else whole


def digest(solution: Solution) -> RunSummary:
    """Work out the key figures, the mean streams and the mass balance."""
    run = audited(solution)
    averages = means(solution._system, run)
    figures = list(key_figures(solution, averages).itertuples(name=None))
    lasts = solution._steady or len(run.times) > 1
    balance = mass_balance(solution._system, run, solution._steady) if lasts else pd.DataFrame()
    return RunSummary(figures, mean_streams(solution._system, averages), balance)


def span(solution: Solution) -> str:
    """What was solved, in a sentence."""
    times = solution._trajectory.times
    if solution._steady:
        return "The steady state."
    return f"A run from {times[0]:g} to {times[-1]:g} d, reported at {len(times):,} time{'s' * (len(times) > 1)}."


def report(solution: Solution, circumstances: ReportContext) -> tuple[str, RunSummary, list[str]]:
    """The page, the figures in it, and the warnings that making it gave."""
    solution._require_times()
    system, found = solution._system, RunSummary([], {}, pd.DataFrame())
    with collected_warnings() as own:
        run = solution._trajectory
        warn_beyond_data(system, run.inputs, run.times[0], run.times[-1])
        solution._give_warnings(solution._steady)
    with collected_warnings() as fresh:
        charts = featured_charts(solution)
        try:
            found = digest(solution)
        except FlowsheetError as error:
            fresh.append(f"Key figures and balances are left out, since the run could not be repeated. {error}")
    generator = f"flowsheet {metadata.version('flowsheet')}"
    cautions = dict.fromkeys([*circumstances.warnings, *own, *fresh])
    method = "Means and totals are integrated by the solver. Extremes are those of the reported times."
    method *= bool(found.figures) and len(run.times) > 1
    pieces = [
        page.paragraph(circumstances.description, "lead"),
        page.paragraph(" ".join([span(solution), *circumstances.notes]), "lead"),
        page.paragraph(solution._failure and f"The run failed: {solution._failure}", "failure"),
        *(page.paragraph(text, "warning") for text in cautions),
        page.section("Key figures", page.cards(found.figures), page.paragraph(method)),
        page.section("Flowsheet", page.diagram(lay_out(system.graph))),
        page.section("Results", page.charts(charts)),
        page.section("Streams", *_streams(solution, found.streams)),
        page.section("Mass balances", *_balances(solution, found)),
        page.section("Parameters", *_parameters(solution, circumstances.changes)),
        page.section("Solver", _solver(solution)),
        page.paragraph(f"Written on {datetime.date.today()} by {generator}, with CasADi {ca.__version__}."),
    ]
    return page.document(circumstances.title, generator, pieces), found, fresh


def notebook_view(solution: Solution) -> str | None:
    """The featured charts. They need no second run, so they appear at once."""
    if not len(solution._trajectory.times):
        return None
    return page.fragment(page.paragraph(span(solution)), page.charts(featured_charts(solution)))


def _values(solution: Solution, ports: list[str]) -> dict[str, dict[str, np.ndarray]]:
    return {
        each.name: {f"{each.name}.{label}": column for label, column in zip(each.labels or (), values.T, strict=True)}
        for each, values in solution._evaluate(ports)
    }


def _stream_tables(solution: Solution, streams: Mapping[str, Mapping[str, Any]]) -> Iterator[Html]:
    """Streams side by side: those of one medium together, and a few at a time."""
    by_medium: dict[tuple[str, ...], list[str]] = {}
    for port, values in streams.items():
        by_medium.setdefault(tuple(name.removeprefix(f"{port}.") for name in values), []).append(port)
    for members, alike in by_medium.items():
        for ports in (alike[first : first + _MOST_STREAMS] for first in range(0, len(alike), _MOST_STREAMS)):
            rows: list[list[str | float]] = []
            for member in members:
                about = solution._system.catalog.select(f"{ports[0]}.{member}")
                numbers = [float(np.ravel(streams[port][f"{port}.{member}"])[0]) for port in ports]
                rows.append([member, about.doc, about.domain.unit or "", *_without_noise(numbers)])
            yield page.table(["Quantity", "", "Unit", *ports], rows)


def _without_noise(numbers: list[float]) -> list[float]:
    return [0.0 if abs(number) < 1e-20 else number for number in numbers]


def _streams(solution: Solution, averages: dict[str, dict[str, float]]) -> Iterator[Html]:
    system, times = solution._system, solution._trajectory.times
    if averages and len(times) > 1:
        yield page.paragraph("What enters and leaves: mean flows, and concentrations weighted by flow.")
    yield from _stream_tables(solution, averages)
    if solution._steady:
        yield page.folded("Every outlet", *_stream_tables(solution, _values(solution, outlets(system)[:200])))
    elif len(times) > 1:
        sources, sinks = boundary(system)
        for port, members in _values(solution, sources[:3] + sinks[:4]).items():
            charts = [
                Curves(
                    f"{about.doc} ({name.removeprefix(f'{port}.')})",
                    TIME,
                    times,
                    about.domain.unit or "",
                    {name: values},
                )
                for name, values in members.items()
                if np.ptp(values) > 1e-9 * np.abs(values).max() and (about := system.catalog.select(name))
            ]
            yield page.folded(f"What changes at {port}", page.charts(charts, small=True))


def _balance_table(table: pd.DataFrame) -> Html:
    rows = [
        [*(key if isinstance(key, tuple) else [key]), measure, *numbers, float(f"{error:.2g}"), float(f"{share:.2g}")]
        for key, *numbers, error, share, measure in table.head(_MOST_ROWS).itertuples(name=None)
    ]
    headings = [
        *(str(name).capitalize() for name in table.index.names),
        "In",
        *map(str.capitalize, TERMS),
        "Error",
        "Relative",
    ]
    return page.table(headings, rows, np.flatnonzero(table.relative > _OPEN_BALANCE))


def _balances(solution: Solution, found: RunSummary) -> Iterator[Html]:
    if found.balance.empty:
        return
    yield page.paragraph(
        f"{'Rates' if solution._steady else 'Totals'} for the whole plant. The error is inflow − outflow + transfer "
        "+ reaction − gas − stored, and is also given relative to the largest of these."
    )
    yield _balance_table(found.plant_balance)
    units = found.balance.drop(found.balance.index[-1][0], level=0)
    if not units.empty:
        (unit, quantity), share = units.index[int(np.nan_to_num(units.relative).argmax())], units.relative.max()
        leak = " The equations of that unit do not conserve it." * bool(
            share > max(_OPEN_BALANCE, 1000 * solution._trajectory.rtol)
        )
        yield page.paragraph(
            f"The largest relative error of any unit is {figure(share, 2)}, for {quantity} in {unit}.{leak}"
        )
    cut = f" (the first {_MOST_ROWS:,} rows)" * (len(found.balance) > _MOST_ROWS)
    yield page.folded(f"Every unit and species{cut}", _balance_table(found.balance))


def value_text(value: float | Signal) -> str:
    """A parameter's value, or what its time series is like."""
    if isinstance(value, Sampled):
        kind = f"{len(value.times):,} {'steps' if value.held else 'samples'}"
        return f"{kind}, {figure(value.values.min())} to {figure(value.values.max())}"
    return "varies in time" if isinstance(value, Signal) else f"{value:.10g}"


def parameter_rows(system: System, inputs: Inputs) -> list[tuple[str, float | Signal, float | Signal, str, str]]:
    """The name, declared value, value used, unit and description of each element of p."""
    rows = []
    for slot, (name, declared) in enumerate(zip(system.names("p"), system.defaults, strict=True)):
        about, used = system.catalog.select(name), inputs.signals.get(slot, float(inputs.constants[slot]))
        rows.append((name, declared, used, about.domain.unit or "", about.doc))
    return rows


def _parameters(solution: Solution, options: Mapping[str, tuple[str, str]]) -> Iterator[Html]:
    system, inputs = solution._system, solution._trajectory.inputs
    changed, every = [[name, "", *values, ""] for name, values in options.items()], []
    for name, declared, used, unit, doc in parameter_rows(system, inputs):
        every.append([name, doc, value_text(used), unit])
        rests = (
            solution._steady
            and isinstance(declared, Signal)
            and used == declared.resting(float(solution._trajectory.times[0]))
        )
        if used != declared and not rests:
            changed.append([name, doc, value_text(declared), value_text(used), unit])
    yield page.paragraph("These differ from the plant's declared values." if changed else "All are as declared.")
    yield page.table(["Name", "", "Declared", "Used", "Unit"], changed[:_MOST_ROWS])
    every += [[name, "", text.strip("'"), ""] for name, text in system.catalog.options.items() if text != "not set"]
    cut = f" (the first {_MOST_ROWS:,})" * (len(every) > _MOST_ROWS)
    yield page.folded(
        f"Every parameter and option{cut}", page.table(["Name", "", "Value", "Unit"], sorted(every)[:_MOST_ROWS])
    )


def _solver(solution: Solution) -> Html:
    system, run = solution._system, solution._trajectory
    rows: list[tuple[str, float]] = [("States", len(system.states)), ("Algebraic unknowns", len(system.algebraics))]
    rows += [] if solution._steady else [("Relative tolerance", run.rtol)]
    rows += [(label, round(run.stats[key], 3)) for key, label in _COUNTS.items() if key in run.stats]
    return page.table(["Statistic", "Value"], rows)
