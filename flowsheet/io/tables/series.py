"""Time series from the files that plants and laboratories keep."""

import datetime
import re
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Literal

import numpy as np
import pandas as pd

from flowsheet.errors import FlowsheetError, hint, listing, warn
from flowsheet.io.spelling import is_flow
from flowsheet.io.tables.gaps import RULES, treat_gaps
from flowsheet.io.tables.headings import to_house_units
from flowsheet.io.tables.numbers import blank_gaps, holds_numbers, read_numbers
from flowsheet.io.tables.table import Column, Columns, Table, check_short_rows, find, read_table, rename
from flowsheet.io.tables.timeline import TimeOptions, find_time, is_written_out, read_time

_FLOW_UNIT = re.compile(r"(?i)\b(?:m\^?[3³]/(?:h|min|s)|l/(?:s|min|h)|mgd|cfs|gpm)\b")
_GAP_CODES = (-999, -999.9, -999.99, -9999, -99999, -32768)


def read_series(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    origin: str | datetime.date | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    gaps: Literal["interpolate", "keep", "refuse"] = "interpolate",
) -> pd.DataFrame:
    """Read values over time from a text table, an xlsx workbook, a MATLAB file or a Modelica text table.

    The result is indexed by days. Values with a stated unit are converted to metres, days, grams and moles, and
    `attrs["units"]` holds their new units. For a file with dates, `attrs["origin"]` is the date of day 0.
    What is ambiguous or damaged is refused by row and column. What is filled in or left out gives a warning.

    Args:
        columns: A name for each column in turn, or a dict from the file's names to new ones. A name may state a unit,
            as in "flow [L/s]". None or "-" leaves a column out.
        sheet: The sheet, MATLAB variable or Modelica table, where the file has several.
        time_column: The column of times, where neither its name nor its dates give it away.
        time_unit: The unit of elapsed time, where the file states none: "d" (the default), "h", "min" or "s".
        origin: The date of day 0, to give several files one time axis. By default it is the first date.
        day_first: Whether 01/02/2024 is in February, where no other date tells.
        timezone: The zone of dates that follow summer time, such as "Europe/Berlin".
        decimal: The decimal mark, where no number tells.
        encoding: The encoding of a text file whose names are in neither Unicode nor Windows-1252.
        missing: More texts or numbers that mark a gap, such as "Bad" or -9999.
        gaps: "interpolate" fills gaps with straight lines, "keep" leaves them as NaN, and "refuse" allows none.
    """
    _check_options(columns, decimal, gaps, day_first, sheet, time_unit, encoding)
    table = read_table(path, sheet, encoding)
    wanted = table.columns if columns is None else rename(table, columns)
    time, clock = find_time(wanted, None if time_column is None else find(table, time_column))
    others = [column for column in wanted if column not in (time, clock)]
    marks = [str(mark).removesuffix(".0") for mark in ([missing] if np.isscalar(missing) else np.ravel(missing))]
    for column in others:
        blank_gaps(column, marks)
    used = [column for column in others if (column.name or not table.named) and holds_numbers(column)]
    counted = [time] if time is not None and not is_written_out(time) else []
    for column in counted:
        blank_gaps(column, marks)
    if used:
        check_short_rows(table, used + counted)
    # Damage comes before what an option can settle, since it ends the matter.
    values = read_numbers(table, counted + used, decimal)
    time = _check_names(table, time, used, others)
    days, start = read_time(
        table, time, clock, values.pop(time, None), TimeOptions(time_unit, origin, day_first, timezone)
    )

    units = {}
    for column in used:
        written = values[column]
        if column.unit is not None:
            values[column], units[column.name] = to_house_units(written, column.unit)
        _check_signs(table, column, written, units.get(column.name))
    _note_units_in_titles(table, used)
    if days[0] > days[-1]:
        days, table.rows = days[::-1], table.rows[::-1]
        values = {column: numbers[::-1] for column, numbers in values.items()}
    kept = treat_gaps(table, time, days, values, gaps)
    frame = pd.DataFrame(
        {column.name: numbers[kept] for column, numbers in values.items()},
        index=pd.Index(days[kept], name="time"),
        copy=False,
    )
    frame.attrs.update(units=units, source=table.place)
    if start is not None:
        frame.attrs["origin"] = start.isoformat()
    if unused := [column for column in others if column not in used and (column.name or column.sample())]:
        warn(f"{table.place}: not used, for want of numbers or of a name: {listing(unused, 20)}.")
    for note in table.notes:
        warn(note)
    return frame


def _check_options(columns: object, decimal: object, gaps: object, day_first: object, *texts: object) -> None:
    if columns is not None and (not isinstance(columns, Iterable) or isinstance(columns, set)):
        raise FlowsheetError("columns must be a list of names, or a dict from the file's names to new ones.")
    if decimal not in (None, ".", ","):
        raise FlowsheetError(f"decimal must be '.' or ',', not {decimal!r}.")
    if gaps not in RULES:
        raise FlowsheetError(f"gaps cannot be {gaps!r}. {hint(gaps, RULES)}")
    if day_first not in (None, True, False):
        raise FlowsheetError(f"day_first must be True or False, not {day_first!r}.")
    for text in texts:
        if not isinstance(text, str | None):
            raise FlowsheetError(f"sheet, time_unit and encoding are given by name, not as {text!r}.")


def _check_names(table: Table, time: Column | None, used: list[Column], others: list[Column]) -> Column:
    if not table.named:
        raise FlowsheetError(
            f"{table.place} has {len(table.columns)} columns and no header. Name them in order, as in "
            "columns=['time', 'flow', ...] (--columns time,flow,...), with '-' for each that is to be left out."
        )
    if time is None:
        raise FlowsheetError(
            f"{table.place} has no column of times among {listing(others)}. "
            "Call it 'time', or name it with time_column= (--time-column)."
        )
    if not used:
        raise FlowsheetError(f"{table.place} has no column of numbers beside the times in {time}.")
    seen: dict[str, Column] = {}
    for column in used:
        if (first := seen.setdefault(column.name, column)) is not column:
            raise FlowsheetError(
                f"{table.place}: columns {first.position + 1} and {column.position + 1} are both called {column}. "
                "Name all columns in order with columns= (--columns), with '-' for each that is to be left out."
            )
    return time


def _note_units_in_titles(table: Table, used: list[Column]) -> None:
    """Free text is not read for units, but a flow that is 24 times too small must not pass in silence."""
    for column in used:
        if column.unit is None and is_flow(column.name):
            for row, cells in table.titles:
                if unit := _FLOW_UNIT.search(" ".join(cells)):
                    table.notes.append(
                        f"{table.place}, row {row} mentions {unit[0]}, but {column} states no unit and counts as m3/d. "
                        f"If it is in {unit[0]}, give columns={{{column}: 'flow [{unit[0]}]'}} (--columns)."
                    )
                    return


def _check_signs(table: Table, column: Column, values: np.ndarray, unit: str | None) -> None:
    negative = values < 0
    if not negative.any():
        return
    flow = unit == "m3/d" or is_flow(column.name.rpartition(".")[2])
    coded = np.isin(values, _GAP_CODES)
    index = int((negative if flow else coded).argmax())
    way_out = f"Correct it, or have it read as a gap with missing={values[index]:g} (--missing={values[index]:g})."
    if flow:
        raise table.fault(index, column, f"the flow is negative ({values[index]:g}). {way_out}")
    if coded.any() and not (values[~coded] < -500).any():
        raise table.fault(index, column, f"{values[index]:g} looks like a logger's code for no value. {way_out}")
