"""`flowsheet run`."""

import logging
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from flowsheet.command.design import cycle_length, declared_cycle, describe_freed, specifications
from flowsheet.command.plants import Chosen, choose
from flowsheet.command.schedule import Data, as_number, read_inputs, reported_times
from flowsheet.command.show import aligned
from flowsheet.declare.values import Domain
from flowsheet.errors import FlowsheetError, SimulationError, collected_warnings, warn
from flowsheet.io import export
from flowsheet.io.state import read_state
from flowsheet.report import document
from flowsheet.report.digits import figure
from flowsheet.report.presented import Presented
from flowsheet.results import table
from flowsheet.scenario.overrides import resolve

_log = logging.getLogger(__name__)

_FILES = ("results.csv", "units.csv", "state.json", "report.html", "results.xlsx")
_START_RTOL = 1e-5
"""A cycle that only starts a run need not close more tightly than this."""


def run(options: Namespace) -> None:
    """Solve the plant, write its files and print a summary. A run that fails still writes what it reached."""
    if options.steady and options.every is not None:
        raise FlowsheetError("--every is for a run over time, and --steady has none. Leave one out.")
    if options.keep and (options.steady or options.periodic is not None):
        raise FlowsheetError("--keep is for a long run. Leave it out with --steady or --periodic.")
    with collected_warnings() as cautions:
        try:
            plant = choose(options.plant, options.set)
            _log.info("Compiled %s: %r", plant.name, plant.model)
            resolve(plant.model._system, plant.parameters)
            data = read_inputs(plant.model, options)
            folder = _folder(Path(options.out).expanduser(), data)
            solution, start, failure = _solve(plant, data, options)
            _log.info("Solved: %s", solution.stats)
            title = options.title or plant.name
            notes = [start, *data.notes]
            circumstances = document.ReportContext(title, plant.description, notes, list(cautions), plant.changes)
            text, digest, fresh = document.report(solution, circumstances)
            cautions += fresh
            written = _write(solution, text, folder, options.xlsx)
        finally:
            for caution in cautions:
                print(f"flowsheet: warning: {caution}", file=sys.stderr)
    print(f"{plant.name}: {document.span(solution)}", *filter(None, notes), sep="\n")
    print(_summary(solution, digest))
    print(f"Wrote {', '.join(written)} into {folder}", flush=True)
    if failure is not None:
        raise failure


def _folder(folder: Path, data: Data) -> Path:
    """Make sure, before a long run, that its results can be written and will destroy none of its data."""
    for path in data.paths:
        if any(path.resolve() == (folder / name).resolve() for name in _FILES):
            raise FlowsheetError(f"The results would replace the input {path}. Give another --out.")
    try:
        tempfile.TemporaryFile(dir=next(parent for parent in (folder, *folder.parents) if parent.exists())).close()
    except OSError as error:
        raise FlowsheetError(f"Cannot write into {folder}: {error.strerror}. Give another --out.") from None
    return folder


def _solve(plant: Chosen, data: Data, options: Namespace) -> tuple[Presented, str, SimulationError | None]:
    """The solution, a sentence on where it began, and the failure that ended it early."""
    model, parameters = plant.model, data.parameters | plant.parameters
    if twice := data.parameters.keys() & plant.parameters.keys():
        raise FlowsheetError(f"{twice.pop()} is given by both --set and --input. Keep one.")
    wanted: dict[str, Any] = specifications(plant, options)
    kind = options.start or _usual_start(plant, bool(wanted))
    start: Any = None if kind in ("steady", "periodic", "declared") else read_state(kind)
    moment = data.span[0] if data.span else 0.0
    if options.steady:
        held = f"Time series are held at their values of {moment:g} d." if data.parameters else ""
        steady = model.steady_state(parameters, start=start, time=moment, **wanted)
        return steady, f"{describe_freed(steady, options)} {held}".strip(), None
    if wanted and (kind != "steady" or options.periodic is not None):
        raise FlowsheetError("--specify asks for a steady state. Give --steady, or a run with --start steady.")
    if options.periodic is not None:
        return *_find_cycle(plant, parameters, start, moment, options), None
    times = reported_times(model, options, data, start and start.time)
    if start is not None and times[0] == start.time != 0:
        note = f"It continues from the state in {Path(kind).name}, saved at {start.time:g} d."
    elif start is not None:
        note = f"It starts from the state in {Path(kind).name}, with the clock set to {times[0]:g}."
    elif kind == "steady":
        note = "It starts from the steady state under the plant's declared inputs."
        try:
            start = model.steady_state(plant.parameters, time=times[0], **wanted)
        except SimulationError as error:
            raise FlowsheetError(f"{error} To run without a steady start, give --start declared.") from error
        if wanted:
            note += f" {describe_freed(start, options)}"
            parameters |= {name: start[name] for name in wanted["free"]}
    elif kind == "periodic":
        note = "It starts on the cycle that the plant settles into under its declared inputs."
        try:
            period = cycle_length(plant, None, plant.parameters)
            start = model.periodic_state(period, plant.parameters, time=times[0], points=2, rtol=_START_RTOL)
        except FlowsheetError as error:
            raise FlowsheetError(f"{error} To run without a periodic start, give --start declared.") from error
    else:
        note = "It starts from the declared start values."
    try:
        result = model.simulate(
            times, start, parameters, options.rtol, method=options.method, balance=True, keep=options.keep
        )
    except SimulationError as error:
        if error.result is None or not len(error.result.times):
            raise
        return error.result, note, error
    return result, note, None


def _usual_start(plant: Chosen, specified: bool) -> str:
    if specified:
        return "steady"
    if plant.arguments is None:
        return "declared"
    return "steady" if declared_cycle(plant) is None else "periodic"


def _find_cycle(
    plant: Chosen, parameters: dict[str, Any], start: object, moment: float, options: Namespace
) -> tuple[Presented, str]:
    """Return one period of the cycle that the plant settles into, and a sentence on it."""
    period = cycle_length(plant, options.periodic, parameters)
    chosen: dict[str, Any] = {} if options.rtol is None else {"rtol": options.rtol}
    if options.every is not None:
        every = Domain("d", above=0).number(as_number(options.every), "--every")
        chosen["points"] = max(round(period / every), 1) + 1
    cycle = plant.model.periodic_state(period, parameters, start=start, time=moment, **chosen)
    left = cycle.stats["multiplier"]
    return cycle, f"This is the cycle that the plant settles into. Of its slowest disturbance, {left:.3g} outlasts it."


def _write(solution: Presented, report: str, folder: Path, workbook: bool) -> list[str]:
    """Write all of a run's files or none, so that a folder never mixes two runs. Return their names."""
    frame = solution.to_frame()
    names = list(_FILES if workbook else _FILES[:-1])
    with export.replacing_together([folder / name for name in names]) as paths:
        drafts = dict(zip(names, paths, strict=True))
        solution.save_state(drafts["state.json"])
        with export.replacing(drafts["report.html"]) as file:
            file.write(report)
        export.write_csv(drafts["results.csv"], frame, units=False)
        export.write_rows(drafts["units.csv"], table.legend(frame))
        if workbook:
            solution.to_excel(drafts["results.xlsx"])
    # The user may have worked in the workbook, so it is not ours to delete.
    if not workbook and (old := folder / "results.xlsx").exists():
        warn(f"{old} is from an earlier run, and does not go with the files beside it. Delete it, or give --xlsx.")
    return names


def _summary(solution: Presented, digest: document.RunSummary) -> str:
    rows = [(label, figure(value), unit) for label, value, unit in digest.figures]
    lines = ["", aligned(rows, right=1), ""] if rows else []
    if not digest.balance.empty:
        errors = ", ".join(
            f"{name} {figure(share, 1)}" for name, share in digest.plant_balance.relative.head(6).items()
        )
        lines.append(f"Relative errors of the plant's mass balance: {errors}")
    if "steps" in solution.stats:
        lines.append(f"Solver: {solution.stats['steps']:,} steps in {solution.stats['seconds']:.2f} s")
    return "\n".join(lines)
