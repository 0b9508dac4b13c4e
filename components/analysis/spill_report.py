"""The chapter of a report that sets the spills of a sewer beside the effluent of its plant."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

import flowsheet as fs
from components.analysis.spills import SpillStatistics, find_stream, spill_statistics

_USUAL_LOADS = ("COD", "BOD5", "TSS", "TN", "TP", "S_NH")
_MOST_LOADS = 6
_LONGEST_IN_HOURS = 7.0
"""In a run of up to so many days, the start of a spill is given in hours."""


def report_spills(
    plant: fs.Flowsheet,
    overflows: Iterable[str] | Mapping[str, str],
    *,
    effluent: str | None = None,
    gap: fs.QuantityLike = "12 h",
    threshold: fs.QuantityLike = "0.01 L/s",
    origin: str | pd.Timestamp | None = None,
) -> None:
    """Give a plant's report a chapter on its spills, and key figures for their number and volume.

    Parameters
    ----------
    plant
        The flowsheet that holds the overflows.
    overflows
        The names of units or ports, or a dict from a label to each name.
    effluent
        A unit or a port whose loads are set beside those of the overflows.
    gap, threshold, origin
        As for `spill_statistics`.

    Raises
    ------
    FlowsheetError
        If `gap` or `threshold` is out of range.

    Examples
    --------
    >>> from components.plants import sewer_to_settler
    >>> report_spills(sewer_to_settler.build(), {"Overflow": "sewer.overflow"}, effluent="effluent")
    """
    names = [overflows] if isinstance(overflows, str) else overflows
    pairs = names.items() if isinstance(names, Mapping) else ((name, name) for name in names)
    chapter = SpillChapter(
        {str(label): str(name) for label, name in pairs},
        None if effluent is None else str(effluent),
        fs.Parameter(unit="d", min=0).accept(gap, "gap"),
        fs.Parameter(unit="m3/d", above=0).accept(threshold, "threshold"),
        origin,
    )
    plant.chapter("Spills", chapter)


@dataclass(frozen=True, eq=False)
class SpillChapter:
    """Writes the chapter. `overflows` are by label, `gap` is in days and `threshold` in m3/d."""

    overflows: Mapping[str, str]
    effluent: str | None
    gap: float
    threshold: float
    origin: str | pd.Timestamp | None

    def __call__(self, result: fs.Result | fs.SteadyState, page: fs.Page) -> None:
        if not isinstance(result, fs.Result) or len(result.times) < 2:
            page.text("Spills are counted over time, so this result has none to show.")
            return
        labels = {page.prefix + name: label for label, name in self.overflows.items()}
        effluent = self.effluent and page.prefix + self.effluent
        found = spill_statistics(
            result, labels, gap=self.gap, threshold=self.threshold, effluent=effluent, origin=self.origin
        )
        columns = _choose_loads(result, find_stream(result, next(iter(labels))), found.yearly.columns[4:])
        yearly = found.yearly.rename(index=labels, level="overflow")
        totals = yearly.groupby("overflow", sort=False).sum()
        for label, row in totals.iterrows():
            page.key_figure(f"{label}: spills", row["spills"])
            page.key_figure(f"{label}: volume", row["volume"], "m3")
        page.text(
            f"An overflow spills while its flow is above {self.threshold / 86.4:g} L/s. Discharges less than "
            f"{24 * self.gap:g} h apart are one spill. Times and totals are the solver's own."
        )
        if effluent:
            page.heading("Loads from the overflows and from the effluent")
            page.table(_compare(_show(totals, columns), _show(found.effluent, columns).sum()))
        page.heading("Year by year")
        page.table(_list_years(yearly, found.effluent, columns))
        if len(found.spills):
            page.heading("Spill by spill")
            page.table(_list_spills(found, labels, columns, float(np.ptp(result.times))))


_Columns = dict[str, tuple[str, float]]
"""For the volume and each load that is shown, its heading and the factor to the unit in that heading."""


def _choose_loads(result: fs.Result, port: str, carried: pd.Index) -> _Columns:
    usual = [name for name in _USUAL_LOADS if name in carried]
    columns = {"volume": ("Volume [m3]", 1.0)}
    for name in usual if usual and len(carried) > _MOST_LOADS else carried[:_MOST_LOADS]:
        unit = result.unit(f"{port}.load.{name}").removesuffix("/d")
        columns[name] = (f"{name} [k{unit}]", 1e-3) if unit.split()[0] == "g" else (f"{name} [{unit}]", 1.0)
    return columns


def _show(table: pd.DataFrame, columns: _Columns) -> pd.DataFrame:
    """Return the chosen columns under their headings. A stream of another medium may lack some."""
    chosen = table.reindex(columns=list(columns))
    return pd.DataFrame({heading: chosen[name] * factor for name, (heading, factor) in columns.items()})


def _compare(overflows: pd.DataFrame, effluent: "pd.Series[float]") -> pd.DataFrame:
    spilled = overflows.sum()
    table = overflows.copy()
    table.loc["Effluent"] = effluent
    table.loc["Share of the overflows [%]"] = 100 * spilled / (spilled + effluent)
    return table.rename_axis("Source")


def _list_years(yearly: pd.DataFrame, effluent: pd.DataFrame, columns: _Columns) -> pd.DataFrame:
    course = pd.DataFrame({"Days": yearly["days"], "Spills": yearly["spills"], "Duration [h]": 24 * yearly["duration"]})
    table = pd.concat([course, _show(yearly, columns)], axis=1)
    if len(effluent.columns) and len(effluent) > 1:
        table = pd.concat([table, pd.concat({"Effluent": _show(effluent, columns)})]).astype(object).fillna("")
    return table.swaplevel().sort_index(level=0, sort_remaining=False, kind="stable").rename_axis(["Year", "Source"])


def _list_spills(found: SpillStatistics, labels: Mapping[str, str], columns: _Columns, span: float) -> pd.DataFrame:
    spills = found.spills
    start = {"Start [h]": 24 * spills["start"]} if span <= _LONGEST_IN_HOURS else {"Start [d]": spills["start"]}
    course = pd.DataFrame(start | {"Duration [h]": 24 * spills["duration"], "Peak [L/s]": spills["peak"] / 86.4})
    table = pd.concat([course, _show(spills, columns)], axis=1)
    return table.set_axis(pd.Index(spills["overflow"].map(labels), name="Overflow"))
