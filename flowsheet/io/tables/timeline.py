"""The time of each row in days: which column holds it, from when it counts, and that it runs forwards."""

import datetime
import re
import zoneinfo
from dataclasses import dataclass

import numpy as np
import pandas as pd

from flowsheet.errors import FlowsheetError, listing
from flowsheet.io.spelling import fold
from flowsheet.io.tables.cells import quoted
from flowsheet.io.tables.dates import DAY, Moments, ambiguous_date, cell, read_dates, read_durations
from flowsheet.io.tables.headings import is_time, names_a_date, time_unit
from flowsheet.io.tables.numbers import holds_numbers
from flowsheet.io.tables.table import Column, Table
from flowsheet.units import convert

_CENTURY = 36_525
# Ways to count dates: the range of numbers for the years 1970 to 2100, the number for 1970, and days for each step.
_COUNTS = {
    "a spreadsheet's dates": (25_569, 73_051, 25_569, 1.0),
    "MATLAB's dates": (719_529, 767_011, 719_529, 1.0),
    "seconds since 1970": (3e8, 4.2e9, 0, 1 / 86_400),
    "milliseconds since 1970": (3e11, 4.2e12, 0, 1 / 86_400_000),
}
_ZONE = "If the clocks were changed, name the zone, as in timezone='Europe/Berlin' (--timezone)."


@dataclass
class TimeOptions:
    unit: str | None
    origin: str | datetime.date | None
    day_first: bool | None
    timezone: str | None


def find_time(columns: list[Column], chosen: Column | None) -> tuple[Column | None, Column | None]:
    """The column of times, and the column of clock times that goes with it if it holds dates."""
    named = [column for column in columns if is_time(column.name) and (column.name != "T" or column is columns[0])]
    named.sort(key=lambda column: (not names_a_date(column.name), fold(column.name) != "time", column.name != "t"))
    dated = sorted((column for column in columns if column.holds_dates()), key=lambda column: column not in named)
    clocks = [column for column in columns if column.holds_clocks()]
    unnamed = [column for column in columns[:1] if not column.name and holds_numbers(column)]
    time = chosen or next(iter(dated + named + clocks + unnamed), None)
    if time is None or time in clocks or not (time.holds_dates() or names_a_date(time.name)):
        return time, None
    # A workbook gives a plain date the clock time of midnight.
    timeless = all(":" not in text or text.endswith(" 00:00:00") for text in time.sample())
    beside = [clock for clock in clocks if abs(clock.position - time.position) == 1 or is_time(clock.name)]
    return time, beside[0] if beside and timeless else None


def is_written_out(column: Column) -> bool:
    """Whether a column holds dates or clock times, as against numbers."""
    return column.holds_dates() or column.holds_clocks() or (names_a_date(column.name) and not holds_numbers(column))


def read_time(
    table: Table, column: Column, clock: Column | None, numbers: np.ndarray | None, options: TimeOptions
) -> tuple[np.ndarray, pd.Timestamp | None]:
    """Days for each row, which rise or fall throughout, and the date of day 0 if it is known."""
    moments = None
    if numbers is not None:
        if (empty := np.isnan(numbers)).any():
            raise table.fault(int(empty.argmax()), column, "the time is missing. Fill it in, or remove the row.")
        moments = _counted_dates(table, column, clock, numbers, options)
    elif not column.holds_clocks():
        moments = read_dates(table, column, clock, options.day_first)
    if moments is None:
        if options.origin is not None or options.timezone is not None:
            raise table.fault(0, column, "this is elapsed time, so origin= and timezone= do not apply.")
        days = read_durations(table, column) if numbers is None else _elapsed(table, column, numbers, options.unit)
        _check_order(table, column, days, "")
        return days, None

    if not moments.certain and (options.origin is not None or options.timezone is not None):
        raise ambiguous_date(table, column, 0)
    zone = _zone(options.timezone)
    step = -1 if len(moments.values) > 2 and (np.diff(moments.values) < 0).mean() > 0.9 else 1
    values = moments.values
    if zone is not None and not moments.zoned:
        values = _to_utc(table, column, values, zone, step)
    _check_order(table, column, values * step, "" if zone or moments.zoned else f" {_ZONE}", clock)
    if step < 0:
        table.notes.append(f"{table.place}: the dates run from the newest to the oldest, and were turned round.")
    if zone is None and not moments.zoned:
        _note_skipped_hour(table, column, values, step)
    origin = pd.Timestamp(int(values.min()), unit="us", tz="UTC" if zone or moments.zoned else None)
    if options.origin is not None:
        origin = _origin(options.origin, zone, moments.zoned)
    start = int(origin.as_unit("us").asm8.astype(np.int64))
    return (values - start) / DAY, (origin.tz_convert(zone) if zone else origin) if moments.certain else None


def _elapsed(table: Table, column: Column, numbers: np.ndarray, given: str | None) -> np.ndarray:
    stated = given or column.unit or (column.name if len(column.name) > 2 and time_unit(column.name) else None)
    if stated is None:
        if (far := np.abs(numbers) > _CENTURY).any():
            raise table.fault(
                int(far.argmax()),
                column,
                "in days, this is over a century. State the unit, as in 'time [s]' or time_unit= (--time-unit).",
            )
        return numbers
    if (unit := time_unit(stated)) is None:
        raise FlowsheetError(
            f"{table.place}: {stated!r} is no unit of time for {column}. Give time_unit= (--time-unit): d, h, min or s."
        )
    return convert(numbers, unit, "d")


def _counted_dates(
    table: Table, column: Column, clock: Column | None, numbers: np.ndarray, options: TimeOptions
) -> Moments | None:
    """Dates kept as numbers, if that is what these are."""
    if options.unit or time_unit(column.unit or "") or time_unit(column.name):
        return None
    low, high, dated = numbers.min(), numbers.max(), names_a_date(column.name)
    if dated and low >= 19_000_101 and high <= 21_991_231 and not (numbers % 1).any():
        text = "\n".join(re.sub(r"(....)(..)(..)", r"\1-\2-\3", str(number)) for number in numbers.astype(int))
        return read_dates(table, Column(column.position, text, column.name), clock, None)
    for kind, (least, most, zero, days) in _COUNTS.items():
        if least <= low and high <= most:
            if not dated:
                table.notes.append(
                    f"{table.at(0, column)}: the times were read as {kind}. If they are elapsed times, "
                    "state their unit with time_unit= (--time-unit)."
                )
            elapsed = (numbers - zero) * days + (read_durations(table, clock) if clock else 0.0)
            # A day's fraction is rarely written to more than the second, and finer steps are kept as they are.
            fine = len(numbers) > 1 and np.abs(np.diff(elapsed)).min() < 30 / 86_400
            grain = 1000 if fine else 1_000_000
            return Moments(np.round(elapsed * (DAY // grain)).astype(np.int64) * grain, zoned=zero == 0)
    if dated and fold(column.name) != "timestamp":
        raise table.fault(
            0, column, f"{quoted(cell(column, 0))} is no date. For elapsed time, give time_unit= (--time-unit)."
        )
    return None


def _zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        if not zoneinfo.available_timezones():
            raise FlowsheetError("Python finds no database of time zones here. Install the package tzdata.") from None
        raise FlowsheetError(f"{name!r} is no time zone. Give one such as 'Europe/Berlin' or 'UTC'.") from None


def _to_utc(table: Table, column: Column, values: np.ndarray, zone: zoneinfo.ZoneInfo, step: int) -> np.ndarray:
    local = values[::step]
    # In the hour that comes twice, a time that the clock has reached before is the second one.
    summer = np.concatenate([[True], local[1:] > np.maximum.accumulate(local)[:-1]])
    moments = pd.DatetimeIndex(local.astype("datetime64[us]")).tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if moments.hasnans:
        index = int(moments.isna()[::step].argmax())
        raise table.fault(
            index, column, f"the clocks in {zone} skipped this time. If the logger keeps winter time, drop timezone=."
        )
    return moments.tz_convert(None).to_numpy("datetime64[us]").astype(np.int64)[::step]


def _origin(given: str | datetime.date, zone: zoneinfo.ZoneInfo | None, zoned: bool) -> pd.Timestamp:
    try:
        origin = pd.Timestamp(datetime.datetime.fromisoformat(str(given)))
        origin = origin.tz_localize(zone) if zone and origin.tz is None else origin
    except Exception:  # What a skipped or doubled hour raises depends on the version of pandas.
        raise FlowsheetError(f"origin must be one moment, such as '2024-03-01 08:00', not {given!r}.") from None
    if (origin.tz is not None) != (zoned or zone is not None):
        raise FlowsheetError("Only one of origin and the file's dates states a time zone. Give timezone= (--timezone).")
    return origin


def _check_order(table: Table, column: Column, times: np.ndarray, advice: str, clock: Column | None = None) -> None:
    wrong = np.flatnonzero(times[1:] <= times[:-1]) + 1
    if wrong.size:
        index = int(wrong[0])
        now, before = (" ".join(cell(part, i) for part in (column, clock) if part) for i in (index, index - 1))
        verb = "repeats" if times[index] == times[index - 1] else "runs backwards"
        more = f" Also in row {listing(table.rows[wrong[1:]], 4)}." if wrong.size > 1 else ""
        raise table.fault(
            index,
            column,
            f"the time {verb}: {quoted(now)} follows {quoted(before)} in row {table.rows[index - 1]}.{more} "
            f"Correct the time, or remove the row.{advice}",
        )


def _note_skipped_hour(table: Table, column: Column, values: np.ndarray, step: int) -> None:
    """An hour that is missing on a Sunday night in spring is most likely a change of the clocks."""
    steps = np.diff(values) * step
    if steps.size < 2:
        return
    for index in np.flatnonzero(steps == np.median(steps) + DAY // 24) + 1:
        after = pd.Timestamp(int(values[index - (step < 0)]), unit="us")
        if after.day_name() == "Sunday" and after.month in (3, 4, 9, 10) and after.hour <= 5:
            table.notes.append(f"{table.at(int(index), column)}: an hour is skipped, and was read as a gap. {_ZONE}")
            return
