"""What happens where values are missing."""

import numpy as np

from flowsheet.errors import listing
from flowsheet.io.tables.table import Column, Table

RULES = ("interpolate", "keep", "refuse")


def bridge(days: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fill gaps with a straight line between their neighbours, and with the nearest value at either end."""
    known = ~np.isnan(values)
    return values if known.all() else np.where(known, values, np.interp(days, days[known], values[known]))


def treat_gaps(table: Table, time: Column, days: np.ndarray, values: dict[Column, np.ndarray], rule: str) -> slice:
    """Apply the rule to `values`, note what was done, and return the rows to keep."""
    if rule == "keep":
        return slice(None)
    empty = {column: np.isnan(numbers) for column, numbers in values.items()}
    # Rows with only a time, before and after the data, would pass held values off as measured ones.
    filled = np.flatnonzero(~np.logical_and.reduce(list(empty.values())))
    kept = slice(int(filled[0]), int(filled[-1]) + 1)
    if outside := [*table.rows[: kept.start], *table.rows[kept.stop :]]:
        table.notes.append(f"{table.place}: left out row {listing(outside, 4)}, with a time but no values.")
    reports = []
    for column, gaps in empty.items():
        indices = np.flatnonzero(gaps[kept]) + kept.start
        if indices.size and rule == "refuse":
            raise table.fault(int(indices[0]), column, "the value is missing. Fill it in, or give gaps='interpolate'.")
        if indices.size:
            values[column] = bridge(days, values[column])
            reports.append(f"{indices.size} in {column} (row {listing(table.rows[indices], 4)})")
    if reports:
        table.notes.append(
            f"{table.place}: gaps were filled by straight lines, and by the nearest value at either end: "
            f"{listing(reports, 20)}. For measurements to fit, give gaps='keep'."
        )
    _missing_rows(table, time, days, rule)
    return kept


def _missing_rows(table: Table, time: Column, days: np.ndarray, rule: str) -> None:
    """Only a record with a regular step can be said to lack rows."""
    steps = np.diff(days)
    if steps.size < 10:
        return
    usual = np.median(steps)
    long = np.flatnonzero(steps > 1.5 * usual)
    if long.size and np.mean(np.abs(steps - usual) < 0.02 * usual) >= 0.9:
        index = int(long[steps[long].argmax()]) + 1
        problem = f"rows are missing before this one, for {steps[index - 1]:.4g} d where the step is {usual:.4g} d"
        if rule == "refuse":
            raise table.fault(index, time, f"{problem}. Add them, or give gaps='interpolate'.")
        others = f", and in {long.size - 1} more places" if long.size > 1 else ""
        table.notes.append(f"{table.at(index, time)}: {problem}{others}. A run crosses such a gap on a straight line.")
