"""What a report says, and what a notebook shows."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata

import casadi as ca
import pandas as pd

from flowsheet.assemble.system import System
from flowsheet.errors import FlowsheetError, collected_warnings, warn
from flowsheet.report import page, tables
from flowsheet.report.chapter import Page
from flowsheet.report.layout import count_boxes, lay_out
from flowsheet.report.page import Html
from flowsheet.report.tables import parameter_rows as parameter_rows
from flowsheet.report.tables import value_text as value_text
from flowsheet.report.views import featured_charts
from flowsheet.results.balance import audited, mass_balance, means
from flowsheet.results.features import Chapter, Feature, KeyFigure, featured
from flowsheet.results.figures import key_figures, mean_streams
from flowsheet.results.solution import Solution
from flowsheet.scenario.inputs import warn_beyond_data

_MOST_BOXES = 100
"""The units that a diagram can show. One of more is slow to lay out, and nobody could read it."""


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
        """The whole plant's rows of water and the totals. Where a medium has one total at most, those of all."""
        whole = self.balance.loc[[self.balance.index[-1][0]]].droplevel(0)
        totals = whole.index.isin(["water", "TSS", "COD", "N", "P"])
        return whole[totals] if totals.sum() > 2 else whole


def digest(solution: Solution) -> RunSummary:
    """Work out the key figures, the mean streams and the mass balance."""
    run = audited(solution)
    averages = means(solution._system, run)
    figures = list(key_figures(solution, averages).itertuples(name=None))
    lasts = solution._steady or len(run.times) > 1
    balance = mass_balance(solution._system, run, solution._steady) if lasts else pd.DataFrame()
    return RunSummary(figures, mean_streams(solution._system, averages), balance)


def span(solution: Solution) -> str:
    """Return what was solved, in a sentence."""
    times = solution._times
    if solution._steady:
        return "The steady state."
    return f"A run from {times[0]:g} to {times[-1]:g} d, reported at {len(times):,} time{'s' * (len(times) > 1)}."


def report(solution: Solution, context: ReportContext) -> tuple[str, RunSummary, list[str]]:
    """Return the page, the figures in it, and the warnings that making it gave."""
    solution._require_times()
    system = solution._system
    run = solution._trajectory
    # A plant that writes its own chapter has said what matters, so it gets no charts and figures by default.
    has_chapter = any(not chapter.prefix for chapter in featured(system, Chapter))
    found = RunSummary([], {}, pd.DataFrame())
    with collected_warnings() as own:
        warn_beyond_data(system, run.inputs, run.times[0], run.times[-1])
        solution._give_warnings(solution._steady)
    with collected_warnings() as fresh:
        charts = [] if has_chapter and not featured(system, Feature) else featured_charts(solution)
        try:
            found = digest(solution)
        except FlowsheetError as error:
            fresh.append(f"Key figures and balances are left out, since the run could not be repeated. {error}")
        chapters, figures = _write_chapters(solution)
    by_default = has_chapter and figures and not featured(system, KeyFigure)
    found = replace(found, figures=figures if by_default else found.figures + figures)
    generator = f"flowsheet {metadata.version('flowsheet')}"
    cautions = dict.fromkeys([*context.warnings, *own, *fresh])
    method = "Means and totals are integrated by the solver." * (bool(found.figures) and len(run.times) > 1)
    balances = () if found.balance.empty else tables.list_balances(solution, found.balance, found.plant_balance)
    pieces = [
        page.paragraph(context.description, "lead"),
        page.paragraph(" ".join([span(solution), *context.notes]), "lead"),
        page.paragraph(solution._failure and f"The run failed: {solution._failure}", "failure"),
        *(page.paragraph(text, "warning") for text in cautions),
        page.section("Key figures", page.cards(found.figures), page.paragraph(method)),
        *chapters,
        page.section("Flowsheet", _draw_flowsheet(system, has_chapter)),
        page.section("Results", page.charts(charts)),
        page.section("Streams", *tables.list_streams(solution, found.streams)),
        page.section("Mass balances", *balances),
        page.section("Parameters", *tables.list_parameters(solution, context.changes)),
        page.section("Solver", tables.list_statistics(solution)),
        page.paragraph(f"Written on {datetime.date.today()} by {generator}, with CasADi {ca.__version__}."),
    ]
    return page.document(context.title, generator, pieces), found, fresh


def _write_chapters(solution: Solution) -> tuple[list[Html], list[tuple[str, float, str]]]:
    """Return the chapters that the plant's flowsheets write, and their key figures."""
    sections = []
    figures = []
    for chapter in featured(solution._system, Chapter):
        own = Page(chapter.prefix)
        try:
            chapter.write(solution, own)
        except FlowsheetError as error:
            warn(f"The chapter {chapter.title!r} ends early. {error}")
        sections.append(page.section(chapter.title, *own._html()))
        figures += own._figures
    return sections, figures


def _draw_flowsheet(system: System, has_chapter: bool) -> Html:
    if count_boxes(system.graph) <= _MOST_BOXES:
        return page.diagram(lay_out(system.graph))
    return page.paragraph("" if has_chapter else f"The plant has {len(system.graph):,} units, too many to draw.")


def notebook_view(solution: Solution) -> str | None:
    """Return the featured charts. They need no second run, so they appear at once."""
    if not len(solution._trajectory.times):
        return None
    return page.fragment(page.paragraph(span(solution)), page.charts(featured_charts(solution)))
