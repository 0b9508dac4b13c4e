"""The picture to click on: the flowsheet, or the map of a network."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypedDict, runtime_checkable

from flowsheet.assemble.system import System
from flowsheet.report.diagram import Point
from flowsheet.report.document import MOST_BOXES
from flowsheet.report.layout import count_boxes, lay_out
from flowsheet.report.svg import draw_diagram
from flowsheet.results.features import Chapter, featured
from flowsheet.results.solution import Solution


@runtime_checkable
class Mapped(Protocol):
    """The writer of a chapter that also knows where its units lie."""

    def plan(self) -> Mapping[str, Sequence[Point]]:
        """Return one point for each node, and the points along each link, with y to the north."""

    def find_overloads(self, result: Solution, prefix: str) -> Mapping[str, str]:
        """Return "flooded" or "surcharged" for each unit that was so."""


class Drawing(TypedDict, total=False):
    """Either a diagram with the name that each of its arrows and boxes stands for, or a plan. Or nothing."""

    svg: str
    targets: list[str]
    plan: dict[str, Sequence[Point]]


def _maps(system: System) -> dict[str, Mapped]:
    """Return the maps by the prefixes of their units. A network within a plant that can be drawn is not mapped."""
    writers: dict[str, object] = {each.prefix: each.write for each in featured(system, Chapter)}
    found = {prefix: writer for prefix, writer in writers.items() if isinstance(writer, Mapped)}
    if "" in found:
        return {"": found[""]}
    return dict(list(found.items())[:1]) if count_boxes(system.graph) > MOST_BOXES else {}


def draw_plant(system: System) -> Drawing:
    """Return the map if the plant has one, and else its diagram if that is legible."""
    for prefix, mapped in _maps(system).items():
        return Drawing(plan={prefix + unit: points for unit, points in mapped.plan().items()})
    if count_boxes(system.graph) > MOST_BOXES:
        return Drawing()
    diagram = lay_out(system.graph)
    targets = []
    for arrow in diagram.arrows:
        port = arrow.hint.partition(" → ")[0]
        is_stream = arrow.role != "signal" and f"{port}.flow" in system.catalog.entries
        unit = port.partition(",")[0]
        while "." in unit and unit not in system.graph:
            unit = unit.rpartition(".")[0]
        targets.append(port if is_stream else unit)
    targets += [box.hint.partition(": ")[0] for box in diagram.boxes]
    return Drawing(svg=draw_diagram(diagram), targets=targets)


def find_overloads(solution: Solution) -> dict[str, str]:
    """Return the units that the map marks, each with its worst state."""
    maps = _maps(solution._system).items()
    return {
        prefix + unit: state for prefix, each in maps for unit, state in each.find_overloads(solution, prefix).items()
    }
