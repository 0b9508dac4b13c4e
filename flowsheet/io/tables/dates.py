"""Dates and clock times from text."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from flowsheet.errors import FlowsheetError
from flowsheet.io.spelling import fold
from flowsheet.io.tables.cells import CLOCK, quoted
from flowsheet.io.tables.table import Column, Table

DAY = 86_400_000_000
"""Moments are whole microseconds since 1970, so that equal steps stay equal."""

_MONTH_NAMES = (
    *("jan january januar janv", "feb february februar fevr", "mar march marz mrz mars", "apr april avr", "may mai"),
    *("jun june juni juin", "jul july juli juil", "aug august aout", "sep sept september", "oct october okt oktober"),
    *("nov november", "dec december dez dezember"),
)
_MONTHS = {word: number for number, words in enumerate(_MONTH_NAMES, 1) for word in words.split()}
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?:mo|di|mi|do|fr|sa|so)\.?,? ", re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4})[-/.年] ?(\d\d?)[-/.月] ?(\d{1,4})日?", re.ASCII)
_NAMED = re.compile(r"(?:(\d{1,4})\.?[-/ ]?([^\W\d]+)\.?[-/ ]?|([^\W\d]+)\.? (\d\d?),? )(\d{2,4})")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_BLOCK = 100_000


class Moments(NamedTuple):
    values: np.ndarray
    zoned: bool = False
    """Whether the file states offsets from UTC, to which the values then refer."""
    certain: bool = True
    """False where day and month may be swapped, but the elapsed times are the same either way."""


def read_dates(table: Table, column: Column, clock: Column | None, day_first: bool | None) -> Moments:
    """The moments in a column of dates, with clock times in the same cells or in another column."""
    dates, date_of, clocks, clock_of = _distinct_parts(str(column.content))
    if clock is not None:
        clocks, clock_of = _distinct(str(clock.content).split("\n"))
        # A date may stand only beside the first time of its day.
        filled = np.array([bool(date) for date in dates])[date_of]
        date_of = date_of[np.maximum.accumulate(np.where(filled, np.arange(len(filled)), 0))]
        remaining, date_of = np.unique(date_of, return_inverse=True)
        dates = [dates[i] for i in remaining]
    times = [_clock(text) if text or clock is None else None for text in clocks]
    _refuse_unread(table, clock or column, times, clock_of, "is not a date and time, such as 2024-03-01 14:30.")
    zoned = np.array([time[1] for time in times if time])[clock_of]
    if zoned.any() and not zoned.all():
        index = int((zoned != zoned[0]).argmax())
        raise table.fault(index, clock or column, "only some of the times state an offset from UTC. Give all or none.")
    within_day = np.array([time[0] for time in times if time])[clock_of]

    if day_first is None and (stated := re.match(r"(?i)(dd|tt|jj)\W|mm\W", column.unit or "")):
        day_first = stated[1] is not None
    # With points between its parts, a date begins with the day wherever that form is in use.
    dotted = all(re.search(r"\d\. ?\d+\.", date) for date in dates)
    orders = [day_first] if day_first is not None else [True] if dotted else [True, False]
    readings = sorted(([_day(date, order) for date in dates] for order in orders), key=lambda days: days.count(None))
    order = "" if len(orders) > 1 else f" with the {'day' if orders[0] else 'month'} first"
    _refuse_unread(table, column, readings[0], date_of, f"is not a date in the form of the others{order}.")
    first, *other = (np.array(days)[date_of] for days in readings if None not in days)
    certain = not other or np.array_equal(first, other[0])
    if not certain and np.ptp(first - other[0]):
        index = int((first != other[0]).argmax())
        raise ambiguous_date(table, column, index)
    if len(dates) > 1 and not re.search(r"\d{4}", dates[0]) and np.abs(np.diff(first)).max() > 360:
        index = int(np.abs(np.diff(first)).argmax()) + 1
        raise table.fault(index, column, f"{quoted(dates[date_of[index]])} may begin with the year. Write it in full.")
    return Moments(first * DAY + within_day, bool(zoned[0]), certain)


def ambiguous_date(table: Table, column: Column, index: int) -> FlowsheetError:
    return table.fault(
        index,
        column,
        f"{quoted(cell(column, index))} may have the day or the month first. "
        "Say which with day_first=True or False (--day-first or --month-first).",
    )


def read_durations(table: Table, column: Column) -> np.ndarray:
    """Days from elapsed times written as h:mm or h:mm:ss, or as mm:ss where the unit says so."""
    texts, text_of = _distinct(str(column.content).split("\n"))
    times = [_clock(text, elapsed=True) if text else None for text in texts]
    _refuse_unread(table, column, times, text_of, "is not a time such as 1:30 or 1:30:00.")
    minutes = (column.unit or "").lower() in ("mm:ss", "min:s", "min:sec", "min", "s")
    scales = [60 if minutes and text.count(":") == 1 else 1 for text in texts]
    return np.array([time[0] / scale / DAY for time, scale in zip(times, scales, strict=True) if time])[text_of]


def cell(column: Column, index: int) -> str:
    """One cell as the file has it."""
    if isinstance(column.content, np.ndarray):
        return f"{column.content[index]:.12g}"
    text = column.content.split("\n", index + 1)[index]
    return f"{float(text):.12g}" if re.fullmatch(r"-?\d+e-\d+", text) else text


def _distinct(texts: list[str]) -> tuple[list[str], np.ndarray]:
    """The distinct texts, and which of them each one is. Ten years of minutes have only some thousand to parse."""
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    return list(distinct), codes


def _distinct_parts(text: str) -> tuple[list[str], np.ndarray, list[str], np.ndarray]:
    cells = text.split("\n")
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_of, clock_of = np.empty(len(cells), int), np.empty(len(cells), int)
    for start in range(0, len(cells), _BLOCK):
        block = cells[start : start + _BLOCK]
        cuts = [colon - 2 if (colon := stamp.find(":")) > 2 else len(stamp) for stamp in block]
        for known, codes, parts in (
            (dates, date_of, [stamp[:cut] for stamp, cut in zip(block, cuts, strict=True)]),
            (clocks, clock_of, [stamp[cut:] for stamp, cut in zip(block, cuts, strict=True)]),
        ):
            distinct, which = _distinct(parts)
            codes[start : start + _BLOCK] = np.array([known.setdefault(part, len(known)) for part in distinct])[which]
    return list(dates), date_of, list(clocks), clock_of


def _refuse_unread(table: Table, column: Column, results: list, result_of: np.ndarray, problem: str) -> None:
    unread = np.array([result is None for result in results])[result_of]
    if unread.any():
        index = int(unread.argmax())
        text = cell(column, index)
        problem = f"{quoted(text)} {problem}" if text else "the time is missing."
        raise table.fault(index, column, f"{problem} Correct the cell, or remove the row.")


def _clock(text: str, *, elapsed: bool = False) -> tuple[int, bool] | None:
    """Microseconds after midnight, in UTC if an offset is stated, and whether it is."""
    if not text:
        return 0, False
    if not (match := CLOCK.fullmatch(text.strip())):
        return None
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].upper() == "P")
    seconds = 3600 * hour + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    if seconds > 86400 and not elapsed:
        return None
    if match["sign"]:
        seconds -= int(match["sign"] + "1") * (3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0))
    return round(seconds * 1e6), match["zone"] is not None


def _day(text: str, day_first: bool) -> int | None:
    """Days since 1970."""
    text = text.rstrip(" ,T")
    text = text[weekday.end() :] if (weekday := _WEEKDAY.match(text)) else text
    if match := _NUMERIC.fullmatch(text):
        day, month, year = match.groups()
        if len(day) < 3 and not day_first:
            day, month = month, day
    elif match := _NAMED.fullmatch(text):
        day, month, year = match[1] or match[4], str(_MONTHS.get(fold(match[2] or match[3]), 0)), match[5]
    else:
        return None
    if len(day) == 4:
        day, year = year, day
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        return datetime.date(number, int(month), int(day)).toordinal() - _EPOCH if 1800 < number < 2200 else None
    except ValueError:
        return None
