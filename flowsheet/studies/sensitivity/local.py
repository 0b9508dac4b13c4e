"""How results change with parameters, inputs and start values."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.errors import FlowsheetError
from flowsheet.model import Model
from flowsheet.results.table import scalar_names
from flowsheet.studies.config import StudyConfig
from flowsheet.studies.quantities import Quantities, label_of
from flowsheet.studies.response import Response
from flowsheet.studies.unknowns import listed, named


def sensitivity(
    model: Model,
    of: Any,
    to: Any,
    *,
    times: Any = None,
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    relative: bool = False,
    rtol: float = 1e-6,
) -> pd.DataFrame:
    """The derivatives `of` results (rows) `to` parameters, inputs and start values (columns).

    They hold at steady state or, with `times`, over a run. Then the rows are pairs of name and time, so that
    `table.loc[name]` is one result's derivatives over time. `of` may instead be a dict of objectives by label, such as
    `{"ammonium": lambda r: r.mean("effluent.inlet.S_NH")}`, each of which gives one row.

    With `relative`, an entry is the percentage by which the result changes for 1% of the parameter. An input that
    follows a series is shifted as a whole or, with `relative`, scaled. `start="steady"` begins the run at rest.
    With `start="periodic"`, the run is the cycle that the plant settles into, and `times` span its period.
    """
    setting = StudyConfig(model, times, start, parameters, rtol)
    system = setting.system
    unknowns = named(system, listed(to, "to"), setting.inputs, "scale" if relative else "shift")
    quantities, rows = Quantities(system, setting.times, list(setting.inputs.signals)), []
    wanted = listed(of, "of")
    objectives = isinstance(of, Mapping) or any(callable(each) for each in wanted)
    for each in wanted:
        what = of[each] if isinstance(of, Mapping) else each
        label = label_of(each, "objective")
        count = len(quantities.add(what, label, total=objectives)[1])
        if callable(what) or isinstance(of, Mapping):
            rows += [label] if count == 1 else [f"{label}[{index}]" for index in range(count)]
        else:
            rows += scalar_names(system.catalog.select(what))
    response = Response(setting, unknowns, quantities, 0.5 * math.sqrt(setting.rtol))
    outcome = response.at(response.first_values())
    series, totals = response.derivatives(outcome)
    index: pd.Index = pd.Index(rows, name="of")
    if setting.times is None:
        slopes, levels = series[0], outcome.series[0]
    elif objectives:
        slopes, levels = totals, outcome.totals
    else:
        slopes, levels = series.transpose(1, 0, 2).reshape(-1, len(unknowns)), outcome.series.T.ravel()
        # Levels in the order given keep the codes sorted, which pandas needs for quick lookups.
        codes, names = pd.factorize(index)
        moments = np.tile(np.arange(len(setting.times)), len(rows))
        labels, places = list[Any]([names, setting.times]), list[Any]([np.repeat(codes, len(series)), moments])
        index = pd.MultiIndex(labels, places, names=["of", "time"])
    if relative:
        slopes = slopes * outcome.values / np.where(levels == 0, np.nan, levels)[:, None]
    table = pd.DataFrame(slopes + 0.0, index, pd.Index([unknown.name for unknown in unknowns], name="to"))
    table.attrs["relative"] = bool(relative)
    return table


def plot_sensitivity(table: pd.DataFrame, *, top: int = 12) -> Any:
    """Rank the `top` columns of a table from `fs.sensitivity`, in a chart for each result, and return the figure.

    Over a run, a bar is the root mean square over time. Use `relative=True`, so that the bars share a unit.
    """
    import matplotlib.pyplot as plt

    if not isinstance(table, pd.DataFrame) or table.empty:
        raise FlowsheetError("plot_sensitivity takes the table that fs.sensitivity returns.")
    measure = "% for 1% of the parameter" if table.attrs.get("relative") else "derivative"
    if "time" in table.index.names:
        names = table.index.get_level_values(0) if table.index.nlevels > 1 else ["result"] * len(table)
        table, measure = (table**2).groupby(np.asarray(names), sort=False).mean() ** 0.5, f"{measure}, rms over time"
    if len(table) > 12:
        raise FlowsheetError(f"{len(table)} results are too many to rank in one figure. Pick some with table.loc[...].")
    across, bars = min(len(table), 2), min(top, table.shape[1])
    down = math.ceil(len(table) / across)
    size = (5.5 * across, (1.1 + 0.25 * bars) * down)
    figure, charts = plt.subplots(down, across, figsize=size, layout="constrained", squeeze=False)
    for chart, (name, row) in zip(charts.flat, table.iterrows(), strict=False):
        ranked = row.iloc[np.argsort(-row.abs().to_numpy(), kind="stable")[:bars][::-1]]
        chart.barh(ranked.index, ranked, color=np.where(ranked < 0, "tab:orange", "tab:blue"))
        chart.axvline(0, color="black", linewidth=0.8)
        chart.set(title=str(name), xlabel=measure)
    for chart in charts.flat[len(table) :]:
        chart.set_visible(False)
    return figure
