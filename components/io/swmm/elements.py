"""The nodes and conduits of a SWMM file, in metres."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import flowsheet as fs
from components.io.swmm.file import InputFile
from components.io.swmm.lines import Line, fold
from components.io.swmm.series import tide, time_series
from components.sewer.sections import Egg, Rectangular, Section, Trapezoidal

_SHAFT = 12.566 * 0.3048**2
"""SWMM's default plan area of a junction, in m2."""
_OUTFALLS = ("FREE", "NORMAL", "FIXED", "TIDAL", "TIMESERIES")
_SHAPES = ("CIRCULAR", "EGG", "RECT_CLOSED", "RECT_OPEN", "TRAPEZOIDAL", "TRIANGULAR")


@dataclass(frozen=True, eq=False)
class Node:
    """A junction or, if it has a kind of `outfall`, an outfall. `depth` is that at the start."""

    line: Line
    invert: float
    depth: float = 0.0
    height: float = 0.0
    surcharge: float = 0.0
    area: float = _SHAFT
    outfall: str | None = None
    level: Any = None
    flap: bool = False


@dataclass(frozen=True, eq=False)
class Conduit:
    """A conduit. Without a `section` it is a circle."""

    line: Line
    start: Node
    end: Node
    offsets: tuple[float, ...]
    length: float
    manning: float
    flap: bool
    height: float
    section: Section | None
    barrels: int


def read_elements(file: InputFile) -> tuple[dict[str, Node], list[Conduit]]:
    """The nodes by their names in capitals, and the conduits. All that is unsupported is refused here."""
    nodes = {
        name: _junction(file, line) if line.section == "JUNCTIONS" else _outfall(file, line)
        for name, line in file.named("JUNCTIONS", "OUTFALLS").items()
    }
    lines, links = file.named("CONDUITS"), file.named("CONDUITS", "PUMPS", "ORIFICES", "WEIRS", "OUTLETS")
    for line in file.sections["XSECTIONS"] + file.sections["LOSSES"]:
        if line.key() not in links:
            raise line.fault("there is no such link. Add it to [CONDUITS], or correct the name.")
    shapes = {name: _shape(file, line) for name, line in file.named("XSECTIONS").items() if name in lines}
    flaps = {name: _flap(file, line) for name, line in file.named("LOSSES").items()}
    for line in lines.values():
        if line.value(8, 0.0) > 0:
            file.unsupported(line, "a maximum flow")
    file.raise_faults()
    if not lines:
        raise fs.FlowsheetError(f"{file.path} has no [CONDUITS], so there is no network in it.")
    if flowing := [line.name for line in lines.values() if line.value(7, 0.0)]:
        _warn(f"{file.path}: the initial flows of {', '.join(flowing)} are not used. Start from the steady state.")

    conduits = []
    for name, line in lines.items():
        if name not in shapes:
            raise line.fault("it has no line in [XSECTIONS]. Add one.")
        if not (length := line.value(3) * file.length) > 0:
            raise line.fault(f"its length is {line.word(3)}, but must be above 0.")
        for word in line.words[1:3]:
            if fold(word) not in nodes:
                raise line.fault(f"there is no junction or outfall {word!r}. Add it, or correct the name.")
        start, end = (nodes[fold(word)] for word in line.words[1:3])
        if start.outfall or start is end:
            raise line.fault(f"it cannot begin at {start.line.name}, an outfall or its own end. Change its nodes.")
        offsets = _offset(file, line, 5, start), _offset(file, line, 6, end)
        flap = flaps.get(name, False)
        conduits.append(Conduit(line, start, end, offsets, length, line.value(4), flap, *shapes[name]))
    return nodes, conduits


def _junction(file: InputFile, line: Line) -> Node:
    shaft = file.options.get("MIN_SURFAREA")
    if line.value(5, 0.0) > 0 and file.option("ALLOW_PONDING", ["NO", "YES"]) == "YES":
        file.unsupported(line, "ponding")
    lengths = line.value(1), line.value(3, 0.0), line.value(2, 0.0), line.value(4, 0.0)
    invert, depth, height, surcharge = (length * file.length for length in lengths)
    return Node(line, invert, depth, height, surcharge, (shaft and shaft.value(1) * file.length**2) or _SHAFT)


def _outfall(file: InputFile, line: Line) -> Node:
    if (kind := line.word(2).upper()) not in _OUTFALLS:
        raise line.fault(f"{line.word(2)!r} is none of {', '.join(_OUTFALLS)}.")
    invert, depth = line.value(1) * file.length, 0.0
    level: Any = None
    if kind == "FIXED":
        level = line.value(3) * file.length
    elif kind in ("TIDAL", "TIMESERIES"):
        level = (tide if kind == "TIDAL" else time_series)(file, line.word(3), line) * file.length
    if level is not None:
        depth = max((np.interp(0, level.index, level) if isinstance(level, pd.Series) else level) - invert, 0)
    flap = line.flag(3 if level is None else 4)
    return Node(line, invert, 0.0 if flap else depth, outfall=kind, level=level, flap=flap)


def _shape(file: InputFile, line: Line) -> tuple[float, Section | None, int]:
    """The height, the section and the number of barrels."""
    if line.word(1).upper() not in _SHAPES:
        file.unsupported(line, f"the shape {line.word(1)}", vital=True)
        return 0.0, None, 1
    shape = line.key(1)
    height, width = line.value(2) * file.length, line.value(3, 0.0) * file.length
    barrels = line.value(6) if len(line.words) > 6 else 1
    if height <= 0 or barrels not in range(1, 101):
        raise line.fault("its height must be above 0, and its barrels a whole number from 1 to 100.")
    if len(line.words) > 7 and line.value(7):
        file.unsupported(line, "inlet control as a culvert")
    if shape == "RECT_OPEN" and line.value(4, 0.0):
        file.unsupported(line, "walls without friction")
    section: Section | None = None
    with line.blamed():
        if shape == "EGG":
            section = Egg(height)
        elif shape.startswith("RECT"):
            section = Rectangular(width, height, closed=shape == "RECT_CLOSED")
        elif shape == "TRAPEZOIDAL":
            section = Trapezoidal(width, height, (line.value(4, 0.0) + line.value(5, 0.0)) / 2)
        elif shape == "TRIANGULAR":
            section = Trapezoidal(0, height, width / 2 / height)
    return height, section, int(barrels)


def _flap(file: InputFile, line: Line) -> bool:
    if any(line.value(place, 0.0) for place in (1, 2, 3)):
        file.unsupported(line, "local losses")
    if line.value(5, 0.0):
        file.unsupported(line, "seepage")
    return line.flag(4)


def _offset(file: InputFile, line: Line, place: int, node: Node) -> float:
    """The height of a conduit's end above the floor of its node."""
    if line.word(place) == "*":
        return 0.0
    offset = line.value(place) * file.length
    if file.option("LINK_OFFSETS", ["DEPTH", "ELEVATION"]) == "ELEVATION":
        offset -= node.invert
    if offset < -1e-3:
        _warn(str(line.fault(f"it ends below the floor of {node.line.name}, and is raised to it, as in SWMM.")))
    return max(offset, 0.0)


def _warn(message: str) -> None:
    warnings.warn(message, fs.FlowsheetWarning, stacklevel=2)
