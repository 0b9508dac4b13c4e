"""The pieces of a report as HTML. Each takes plain text and escapes it; `Html` is what is safe already."""

import io
import itertools
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import TYPE_CHECKING, NewType

import numpy as np

from flowsheet.report.charts import COLOURS, Chart, Curves, Map
from flowsheet.report.diagram import Diagram
from flowsheet.report.digits import figure
from flowsheet.report.svg import draw_chart, draw_diagram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Html = NewType("Html", str)
FORMAT = 1
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _style() -> str:
    return f"<style>{resources.files(__package__).joinpath('style.css').read_text(encoding='utf-8')}</style>"


def document(title: str, generator: str, pieces: Iterable[Html]) -> str:
    """A whole page, which runs no script and fetches nothing."""
    body = "\n".join(pieces)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f'<meta name="generator" content="{escape(generator)}"><meta name="flowsheet-format" content="{FORMAT}">\n'
        f'<title>{escape(title)}</title>\n{_style()}</head>\n<body style="margin:0"><main class="flowsheet report">\n'
        f"<h1>{escape(title)}</h1>\n{body}\n</main></body></html>\n"
    )


def fragment(*pieces: Html) -> str:
    """Pieces for a notebook, whose own page they leave alone."""
    return f'{_style()}<div class="flowsheet tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def paragraph(text: str, kind: str = "note") -> Html:
    """A line of text. Its `kind` is note, lead, warning or failure."""
    return Html(f'<p class="{kind}">{escape(text)}</p>' if text else "")


def section(title: str, *pieces: Html) -> Html:
    """A heading over some pieces; nothing if they are empty."""
    return Html(f"<section><h2>{escape(title)}</h2>{''.join(pieces)}</section>" if any(pieces) else "")


def heading(text: str) -> Html:
    """Return a heading within a section."""
    return Html(f"<h3>{escape(text)}</h3>")


def drawing(picture: "Figure", caption: str) -> Html:
    """Return a matplotlib figure as inline SVG, whose text stays text."""
    import matplotlib

    output = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "flowsheet"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, with fonts of its own.
        picture.savefig(output, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = output.getvalue()
    # matplotlib's style sheet would apply to the whole page.
    svg = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)
    title = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    return Html(f'<figure class="drawing" role="img" aria-label="{escape(caption)}">{title}{svg}</figure>')


def folded(title: str, *pieces: Html) -> Html:
    """Pieces that show on a click."""
    return Html(f"<details><summary>{escape(title)}</summary>{''.join(pieces)}</details>" if any(pieces) else "")


def table(headings: Sequence[str], rows: Iterable[Sequence[str | float]], marked: Iterable[int] = ()) -> Html:
    """Text to the left and numbers to the right. The `marked` rows stand out."""
    rows, marked = list(rows), set(marked)
    if not rows:
        return Html("")
    kinds = ["" if isinstance(cell, str) else ' class="number"' for cell in rows[0]]
    head = "".join(f"<th{kind}>{escape(heading)}</th>" for kind, heading in zip(kinds, headings, strict=False))
    lines = []
    for index, row in enumerate(rows):
        texts = (escape(cell) if isinstance(cell, str) else figure(cell) for cell in row)
        cells = "".join(f"<td{kind}>{text}</td>" for kind, text in zip(kinds, texts, strict=True))
        lines.append(f'<tr class="marked">{cells}</tr>' if index in marked else f"<tr>{cells}</tr>")
    return Html(
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{"".join(lines)}</tbody></table></div>'
    )


def cards(figures: Iterable[tuple[str, float, str]]) -> Html:
    """Key figures, each a label, a value and a unit."""
    items = "".join(
        f"<div><dt>{escape(label)}</dt><dd>{figure(value)} <small>{escape(unit)}</small></dd></div>"
        for label, value, unit in figures
    )
    return Html(f'<dl class="cards">{items}</dl>' if items else "")


def diagram(drawing: Diagram) -> Html:
    """The flowsheet, with a key to the kinds of arrow that it has."""
    roles = {arrow.role for arrow in drawing.arrows}
    keys = {"recycle": "Orange arrows are recycles.", "signal": "Dashed arrows are signals."}
    key = paragraph(" ".join(text for role, text in keys.items() if role in roles))
    return Html(f'<div class="scroll diagram">{draw_diagram(drawing)}</div>{key}')


def charts(items: Sequence[Chart], small: bool = False) -> Html:
    """Charts in a grid. A map takes a whole row, with its sections beside it, as does a chart that has no partner."""
    figures = []
    for are_maps, run in itertools.groupby(items, lambda chart: isinstance(chart, Map)):
        group = list(run)
        for chart in group:
            wide = not (small or are_maps) and len(group) % 2 == 1 and chart is group[-1]
            figures.append(_figure(chart, small, wide and isinstance(chart, Curves) and not chart.upright))
    return Html(f'<div class="charts{" small" * small}">{"".join(figures)}</div>' if figures else "")


def _figure(chart: Chart, small: bool, wide: bool) -> str:
    caption = f"<figcaption>{escape(chart.title)}</figcaption>"
    if isinstance(chart, Map):
        beside = f"<div>{draw_chart(chart.sections, 350, 260)}{_legend(chart.sections, False)}</div>"
        return f'<figure class="map">{caption}<div>{draw_chart(chart, 720, 260)}</div>{beside}</figure>'
    legend = _legend(chart, True) if isinstance(chart, Curves) and not small else ""
    drawing = draw_chart(chart, *((340, 160) if small else (1090 if wide else 530, 240)))
    return f'<figure class="{"wide" * wide}">{caption}{drawing}{legend}</figure>'


def _legend(chart: Curves, ranges: bool) -> str:
    items = []
    for index, (label, values) in enumerate(chart.curves.items()):
        finite = values[np.isfinite(values)]
        ends = (
            [np.where(abs(end) < 1e-7 * np.abs(finite).max(), 0, end) for end in (finite.min(), finite.max())]
            if finite.size
            else []
        )
        span = " to ".join(dict.fromkeys(figure(float(end), 3) for end in ends)) if ranges else ""
        line = f"border-top:3px {'dashed' if index // len(COLOURS) % 2 else 'solid'} {COLOURS[index % len(COLOURS)]}"
        items.append(f'<li><i style="{line}"></i>{escape(label)} <small>{span and f"({span})"}</small></li>')
    return f'<ul class="legend">{"".join(items)}</ul>'
