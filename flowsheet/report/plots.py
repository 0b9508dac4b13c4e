"""Charts and diagrams as matplotlib figures. Users' text is never read as mathematics."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import FlowsheetError
from flowsheet.report.charts import COLOURS, DATE, Bars, Chart, Curves, Map, Overlay, edges, extent, outline
from flowsheet.report.diagram import FILL, INK, NAME_SIZE, NOTE_SIZE, Diagram
from flowsheet.report.digits import figure, tick_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_LITERAL: Any = {"parse_math": False, "usetex": False}
MARK = "#c42b3c"
"""The colour of a limit or a measurement on a bar."""
_BINS = 20_000
"""The width at which a long curve is thinned. It leaves room to zoom in."""
_DATE_FORMATS: Any = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S s"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}
"""For ticks that are years, months, days, hours, minutes or seconds apart: a tick, a round one, and the corner."""
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
_MEASURED_BINS = 150
_MOST_MARKERS = 12
"""A curve of no more points than this shows each of them."""


def plot_charts(charts: Sequence[Chart], ax: "Axes | None" = None) -> "Figure":
    """A figure with a panel for each chart, or one chart drawn into `ax`."""
    from matplotlib import pyplot as plt

    if not charts:
        raise FlowsheetError("There is nothing to plot. Name a quantity, as in plot('tank.outlet.flow').")
    if ax is not None and len(charts) > 1:
        raise FlowsheetError(f"These names need {len(charts)} charts, but ax= holds one. Give names of one unit.")
    axes = [ax]
    if ax is None:
        columns = 1 if len(charts) < 4 else 2
        rows = -(-len(charts) // columns)
        size = (4.5 * columns + 3.5, 2.9 * rows + 1.2)
        axes = list(plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].flat)
    for panel, chart in zip(axes, [*charts, None], strict=False):
        assert panel is not None
        if chart is None:
            panel.remove()
            continue
        draw_chart(panel, chart)
        if isinstance(chart, Curves):
            _add_legend(panel, below=ax is None)
        panel.set_title(chart.title, loc="left", fontsize="medium", fontweight="bold", **_LITERAL)
    return _figure_of(axes[0])


def _figure_of(ax: "Axes | None") -> "Figure":
    """Return the whole figure, also of axes that lie in a part of it."""
    assert ax is not None
    return ax.figure.figure


def draw_chart(ax: "Axes", chart: Chart, bins: int = _BINS, colorbar: "Axes | None" = None) -> None:
    """Draw a chart without its title and legend, thinned to a width of `bins`.

    A map puts its scale into `colorbar`, or else beside itself.
    """
    if isinstance(chart, Curves):
        _draw_curves(ax, chart, bins)
    elif isinstance(chart, Map):
        _draw_map(ax, chart, bins, colorbar)
    else:
        _draw_bars(ax, chart)


def line_style(number: int) -> tuple[str, str]:
    """Return the colour and the style of the curve that is drawn after `number` others."""
    return COLOURS[number % len(COLOURS)], ("solid", "dashed", "dotted")[number // len(COLOURS) % 3]


def _draw_curves(ax: "Axes", chart: Curves, bins: int) -> None:
    along, across = (ax.yaxis, ax.xaxis) if chart.upright else (ax.xaxis, ax.yaxis)
    fresh = not ax.has_data()
    colours = {}
    for label, values in chart.curves.items():
        rows = outline(chart.points, values, bins)
        pair = (chart.points[rows], values[rows])[:: -1 if chart.upright else 1]
        colours[label], style = line_style(len(ax.lines))
        marker = "o" if np.isfinite(values[rows]).sum() <= _MOST_MARKERS else ""
        ax.plot(*pair, color=colours[label], ls=style, lw=1.3, marker=marker, ms=3, label=label, gid="curve")
    for overlay in chart.overlays:
        _draw_overlay(ax, overlay, colours[overlay.over])
    everything = np.concatenate([*chart.curves.values(), *(overlay.values for overlay in chart.overlays)])
    low, high = extent(everything)
    if fresh and np.ptp(np.nan_to_num(everything)) < 1e-3 * (high - low):
        (ax.set_xlim if chart.upright else ax.set_ylim)(low, high, auto=None)
    _title_axis(along, chart.axis)
    across.set_label_text(chart.unit, **_LITERAL)
    along.set_inverted(chart.downward)
    (ax.set_ymargin if chart.upright else ax.set_xmargin)(0.0 if len(chart.points) > _MOST_MARKERS else 0.04)
    ax.grid(alpha=0.25)


def _draw_overlay(ax: "Axes", overlay: Overlay, colour: str) -> None:
    if overlay.kind == "limit":
        ax.axhline(overlay.values[0], color=colour, lw=1.2, ls="--", gid="limit")
        ax.update_datalim([(0, overlay.values[0])], updatex=False)
        ax.autoscale(axis="y")
    elif overlay.kind == "means":
        ax.hlines(overlay.values, overlay.points[:-1], overlay.points[1:], colour, lw=4, alpha=0.45, gid="means")
    else:
        rows = outline(overlay.points, overlay.values, _MEASURED_BINS)
        size = 4.5 if len(rows) < _MEASURED_BINS else 2.5
        ax.plot(overlay.points[rows], overlay.values[rows], "o", ms=size, mec=colour, mfc="w", gid="measured")


def _title_axis(axis: "Axis", title: str) -> None:
    """Give an axis its title or, if it has dates, their labels."""
    from matplotlib import dates

    if title != DATE:
        axis.set_label_text(title, **_LITERAL)
        return
    # Round days of the month would put the 29th beside the 1st.
    in_days = 2 < abs(np.diff(axis.get_view_interval())[0]) < 90
    locator = dates.AutoDateLocator(minticks=3, maxticks=7, interval_multiples=not in_days)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, **_DATE_FORMATS))


def _add_legend(ax: "Axes", below: bool) -> None:
    from matplotlib.transforms import offset_copy

    # Entries are set afterwards, since matplotlib drops a label that begins with an underscore.
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    longest = max(len(str(line.get_label())) for line in lines)
    place: Any = {}
    if below:
        place = {"loc": "upper left", "frameon": False, "ncols": max(1, 76 // (longest + 7)), "borderaxespad": 0}
        place["bbox_transform"] = offset_copy(ax.transAxes, _figure_of(ax), y=-30, units="points")
        place["bbox_to_anchor"] = (0, 0)
    legend = ax.legend(lines, ["-"] * len(lines), fontsize="small", **place)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), **_LITERAL)


def _draw_map(ax: "Axes", chart: Map, bins: int, colorbar: "Axes | None") -> None:
    sections = chart.sections
    low, high, logarithmic = chart.scale
    # Where several times fall into one column of the picture, the highest value shows.
    firsts = np.unique(np.linspace(0, len(chart.times), bins, endpoint=False).astype(int))
    values = np.maximum(np.fmax.reduceat(chart.values, firsts).T, low)
    cells = edges(sections.points)
    if cells[-1] <= cells[0]:
        cells = np.arange(len(cells), dtype=float)
    mesh = ax.pcolorfast(edges(chart.times)[[*firsts, -1]], cells, values, cmap="YlGnBu")
    mesh.set_norm("log" if logarithmic else "linear")
    mesh.set_clim(low, high)
    ax.set_xlim(chart.times[0], chart.times[-1])
    _title_axis(ax.xaxis, chart.axis)
    ax.set_ylabel(sections.axis, **_LITERAL)
    ax.yaxis.set_inverted(sections.downward)
    bar = ax.figure.colorbar(mesh, cax=colorbar, ax=ax, pad=0.02, format=lambda value, _: tick_label(value))
    bar.minorticks_off()
    bar.set_label(sections.unit, **_LITERAL)


def _draw_bars(ax: "Axes", chart: Bars) -> None:
    rows = {label: row for row, label in enumerate(chart.values)}
    runs = list(chart.runs.values()) or [chart.values]
    thickness = 0.8 / len(runs) if chart.runs else 0.6
    for number, values in enumerate(runs):
        places = np.array([rows[label] for label in values]) + (number - (len(runs) - 1) / 2) * thickness
        lengths = np.nan_to_num(list(values.values()), posinf=0, neginf=0)
        bars = ax.barh(places, lengths, thickness, color=line_style(number)[0])
        ax.bar_label(bars, [figure(value) for value in values.values()], padding=3, bbox=_BACKING)
    for overlay in chart.overlays:
        row = rows[overlay.over]
        if overlay.kind == "limit":
            ax.plot([overlay.values[0]] * 2, [row - 0.5, row + 0.5], color=MARK, ls="--", gid="limit")
        else:
            ax.plot(overlay.values[:1], [row], "o", color=MARK, mfc="w", gid="measured")
    ax.set_yticks(range(len(rows)), list(rows), **_LITERAL)
    ax.set_xlabel(chart.unit, **_LITERAL)
    ax.set_ylim(max(len(rows), 3 / len(runs)) - 0.5, -0.5)
    ax.margins(x=0.22)


def plot_diagram(diagram: Diagram, ax: "Axes | None" = None) -> "Figure":
    """A figure of a flowsheet, at a size that suits its text, or scaled into `ax`."""
    from matplotlib import patches
    from matplotlib import pyplot as plt

    if ax is None:
        per_inch = max(90, diagram.width / 100, diagram.height / 100)
        ax = plt.figure(figsize=(diagram.width / per_inch, diagram.height / per_inch)).add_axes((0, 0, 1, 1))
    ax.set(xlim=(0, diagram.width), ylim=(diagram.height, 0), aspect="equal")
    ax.set_axis_off()
    ax.apply_aspect()
    points = ax.get_window_extent().width / ax.figure.dpi * 72 / diagram.width
    for arrow in diagram.arrows:
        colour = INK[arrow.role]
        (x, y) = zip(*arrow.points, strict=True)
        ax.plot(x, y, color=colour, lw=1.5 * points, ls="--" if arrow.role == "signal" else "-", solid_capstyle="butt")
        ax.add_patch(patches.Polygon(arrow.head, color=colour, lw=0))
        side = "right" if arrow.leftward else "left"
        ax.text(*arrow.anchor, arrow.label, size=NOTE_SIZE * points, color=colour, ha=side, **_LITERAL)
    for box in diagram.boxes:
        radius = 16 if box.role == "boundary" else 5
        corner = (box.x - box.width / 2, box.y - box.height / 2)
        shape = f"round,pad=0,rounding_size={radius}"
        ax.add_patch(
            patches.FancyBboxPatch(
                corner, box.width, box.height, shape, fc=FILL[box.role], ec="#7d8b98", lw=points, zorder=2
            )
        )
        ax.text(box.x, box.y - 2, box.name, size=NAME_SIZE * points, ha="center", **_LITERAL)
        ax.text(box.x, box.y + 13, box.kind, size=NOTE_SIZE * points, ha="center", color="#55606b", **_LITERAL)
    return _figure_of(ax)
