"""The ways in which a run or a steady state is shown and handed on."""

from collections.abc import Iterable
from importlib import metadata
from typing import TYPE_CHECKING, Any

import pandas as pd

from flowsheet.errors import warn
from flowsheet.io import export
from flowsheet.io.export import Destination
from flowsheet.io.state import VERSION, write_state
from flowsheet.report import document, views
from flowsheet.report.plots import plot_charts
from flowsheet.results import figures, table
from flowsheet.results.balance import audited, means, operating_figures
from flowsheet.results.features import Columns, featured
from flowsheet.results.solution import Solution
from flowsheet.units import magnitude

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Presented(Solution):
    """Plots, tables and files. Each is useful with no names given."""

    def plot(self, *names: Any, ax: "Axes | None" = None) -> "Figure":
        """Plot some values, and return the matplotlib figure.

        Parameters
        ----------
        *names
            The names; by default, what the plant features. Those of one unit of measure share a chart, unless they are
            put in separate lists. A dict gives labels. A profile is a map of position by time.
        ax
            The matplotlib axes to draw on. By default there is a new figure.
        """
        return plot_charts(views.named_charts(self, names), ax)

    def plot_profile(self, name: Any = None, *, times: Any = None, ax: "Axes | None" = None) -> "Figure":
        """Plot a profile along its positions, and return the matplotlib figure.

        Parameters
        ----------
        name
            The profile. It can be left out if the plant features one.
        times
            The times to draw, in days or as text, of which the nearest reported ones are taken. By default there are a
            few telling ones.
        ax
            The matplotlib axes to draw on. By default there is a new figure.
        """
        if times is not None:
            several = isinstance(times, Iterable) and not isinstance(times, str)
            times = [magnitude(time, "d", "A time") for time in (times if several else [times])]
        return plot_charts([views.profile_chart(self, name, times)], ax)

    def key_figures(self) -> pd.DataFrame:
        """The `value` and `unit` of each key figure that the plant names, or else of its mean flows."""
        return figures.key_figures(self, means(self._system, audited(self)))

    def operating_figures(self) -> pd.DataFrame:
        """Find the sludge age, the loadings, the oxygen demand, the energy and the removal from the flowsheet.

        A figure that cannot be found for the plant is left out. Over a run, each is made of the solver's own means.

        Returns
        -------
        pandas.DataFrame
            For each figure its `value`, its `unit`, and its `basis`: the units and streams from which it comes.

        Examples
        --------
        >>> from components.plants import bsm1
        >>> figures = bsm1.build().compile().steady_state().operating_figures()
        >>> round(float(figures.value["Sludge age (SRT)"]), 1)
        7.3
        """
        return operating_figures(self._system, audited(self))

    def report(self, path: Destination, *, title: str = "Simulation report") -> None:
        """Write one HTML file with the flowsheet, key figures, charts, streams, balances and parameters.

        Parameters
        ----------
        path
            The file to write.
        title
            The heading of the page.
        """
        text, _, cautions = document.report(self, document.ReportContext(str(title)))
        with export.replacing(path) as file:
            file.write(text)
        for caution in cautions:
            warn(caution)

    def to_frame(self, names: Iterable[Any] | None = None) -> pd.DataFrame:
        """Return a table with a row for each time and a column for each scalar. Their units are in `attrs["units"]`.

        Parameters
        ----------
        names
            The values to hold. By default they are every stream, state, variable and varying input, or what the plant
            tabulates.
        """
        return table.to_frame(self, self._tabulated_names() if names is None else names)

    def _tabulated_names(self) -> list[str] | None:
        """Return the usual columns of a plant in which some flowsheet chooses its own, and else None."""
        chosen = featured(self._system, Columns)
        if not chosen:
            return None
        prefixes = tuple(columns.prefix for columns in chosen)
        others = [] if "" in prefixes else [name for name in table.usual_names(self) if not name.startswith(prefixes)]
        return others + [name for columns in chosen for name in columns.names if name in self]

    def to_csv(self, path: Destination, names: Iterable[Any] | None = None, *, units: bool = True) -> None:
        """Write the table of `to_frame` as CSV.

        Parameters
        ----------
        path
            The file to write.
        names
            The values to hold, as in `to_frame`.
        units
            Whether a heading gives its unit, as `tank.outlet.flow [m3/d]` does.
        """
        export.write_csv(path, self.to_frame(names), units)

    def to_excel(self, path: Destination, names: Iterable[Any] | None = None) -> None:
        """Write `to_frame` as an xlsx workbook, with sheets that describe its columns and give the parameters.

        Parameters
        ----------
        path
            The file to write.
        names
            The values to hold, as in `to_frame`.
        """
        frame = self.to_frame(names)
        parameters = [
            [name, used if isinstance(used, float) else document.value_text(used), unit, doc]
            for name, _, used, unit, doc in document.parameter_rows(self._system, self._trajectory.inputs)
        ]
        sheets: dict[str, Any] = {
            "columns": table.legend(frame),
            "parameters": [["name", "value", "unit", "description"], *parameters],
            "about": [["written by", f"flowsheet {metadata.version('flowsheet')}"], ["format version", VERSION]],
        }
        export.write_workbook(path, frame, sheets)

    def save_state(self, path: Destination) -> None:
        """Write the last state as JSON, for `start=` or the command's `--start`.

        Parameters
        ----------
        path
            The file to write.
        """
        write_state(path, self._snapshot())

    def _repr_html_(self) -> str | None:
        return document.notebook_view(self)
