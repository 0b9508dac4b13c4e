"""Charts and other matplotlib figures as SVG within a page. Their text stays text."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING

from flowsheet.report.charts import DATE, Bars, Chart, Curves, Map
from flowsheet.report.digits import text_width, tick_label
from flowsheet.report.plots import draw_chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 480
_HEIGHT = 230
"""The size of a chart in points, which a page of two columns shows at about one pixel each."""
_TEXT = 11
_MUTED = "#55606b"
_TOP = 24
_BOTTOM = 40
_RIGHT = 20
_BAR_ROW = 22
_COLORBAR = 80
"""The room for a map's scale and its labels."""
_LONGEST_LABEL = 32
_STYLE = {
    "font.size": _TEXT,
    "text.color": _MUTED,
    "axes.labelcolor": _MUTED,
    "axes.edgecolor": "#aab4bd",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.unicode_minus": False,
    "xtick.color": "#aab4bd",
    "ytick.color": "#aab4bd",
    "xtick.labelcolor": _MUTED,
    "ytick.labelcolor": _MUTED,
    "xtick.major.pad": 5.5,
    "path.simplify_threshold": 0.25,
}
_INLINE = {"svg.fonttype": "none", "svg.hashsalt": "flowsheet", "svg.image_inline": True, "savefig.bbox": None}
_CLASSES = "curve|limit|means|measured"
"""The groups that keep their names, as classes. An id would repeat from chart to chart."""


@contextlib.contextmanager
def _house_style() -> Iterator[None]:
    """Draw alike whatever style the user has chosen for plots of their own."""
    import matplotlib

    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        yield


def figure_svg(picture: "Figure", label: str) -> str:
    """Return a figure as an SVG element that scales with the page. `label` describes it to a screen reader."""
    import matplotlib

    output = io.StringIO()
    with matplotlib.rc_context(_INLINE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, with fonts of its own.
        picture.savefig(output, format="svg", dpi=144, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = output.getvalue()
    # matplotlib's style sheet would apply to the whole page.
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") + 4 :], count=1, flags=re.DOTALL)
    text = re.sub(r'<g id="(?:(' + _CLASSES + r')|[^"]*)"', lambda g: f'<g class="{g[1]}"' if g[1] else "<g", text)
    text = re.sub(r"<[^<>]*>", _shorten, text)
    return f'<svg class="plot" role="img" aria-label="{escape(label)}"{text}'


def _shorten(tag: re.Match[str]) -> str:
    """Return a tag without its fonts, which the page sets, and with its path to a hundredth of a point."""
    text = re.sub(r"font-family: [^;\"]*;? ?", "", tag[0])
    return re.sub(r"(\.\d\d)\d+", r"\1", text).replace(" \n", " ") if text.startswith("<path d=") else text


def chart_svg(chart: Chart) -> str:
    """Return a chart without its title and legend."""
    from matplotlib.figure import Figure

    height = _HEIGHT
    if isinstance(chart, Bars):
        height = _BAR_ROW * max(len(chart.values) * max(len(chart.runs), 1), 3) + _BOTTOM + 4
    with _house_style():
        picture = Figure((_WIDTH / 72, height / 72), dpi=72)
        ax = picture.add_axes((0.1, 0.2, 0.8, 0.7))
        right = _COLORBAR if isinstance(chart, Map) else _RIGHT
        top = 4 if isinstance(chart, Bars) else _TOP
        bottom = _BOTTOM / height
        tall = 1 - bottom - top / height
        bar = picture.add_axes((1 - (right - 10) / _WIDTH, bottom, 0.022, tall)) if isinstance(chart, Map) else None
        draw_chart(ax, chart, _WIDTH, bar)
        left = _label_axes(ax, chart)
        if bar is not None:
            _lift_title(bar, 1 - 2 / _WIDTH, "right")
        ax.set_position((left / _WIDTH, bottom, 1 - (left + right) / _WIDTH, tall))
        return figure_svg(picture, chart.title)


def _label_axes(ax: "Axes", chart: Chart) -> float:
    """Write the ticks as the report writes all numbers, and return the room that those on the left need."""
    from matplotlib.ticker import MaxNLocator

    if isinstance(chart, Bars) or chart.axis != DATE:
        widest = max(len(tick_label(float(f"{end:.4g}"))) for end in ax.get_xlim())
        ax.xaxis.set_major_locator(MaxNLocator(7 if widest < 7 else 4, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(tick_label)
    ax.xaxis.set_label_coords(0.5, 15 / 72, ax.figure.dpi_scale_trans)
    ax.xaxis.label.set_x(_WIDTH / 2 / 72)
    if isinstance(chart, Bars):
        labels = [_abridged(label) for label in chart.values]
        ax.set_yticks(range(len(labels)), labels, parse_math=False)
    else:
        low, high = ax.get_ylim()
        if isinstance(chart, Curves) and not chart.upright and 0 < low < 0.4 * high:
            ax.set_ylim(0, high)
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(tick_label)
        labels = [tick_label(value) for value in ax.yaxis.get_majorticklocs()]
        _lift_title(ax, 2 / _WIDTH, "left")
    return max(44, 12 + max(text_width(label, _TEXT) for label in labels))


def _abridged(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}"


def _lift_title(ax: "Axes", x: float, side: str) -> None:
    """Move the title of an upright axis above it, where it reads without turning the head."""
    ax.yaxis.label.set(rotation=0, horizontalalignment=side, verticalalignment="baseline")
    ax.yaxis.set_label_coords(x, 1 - 12 / _HEIGHT, ax.figure.transFigure)
