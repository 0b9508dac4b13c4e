"""The flowsheet that a SWMM file becomes, and what the readers of its sections share while they fill it."""

import re
from dataclasses import dataclass, field

import numpy as np

import flowsheet as fs
from components.io.swmm.file import InputFile
from components.io.swmm.lines import Line
from components.io.swmm.pollutants import Pollutant

NODE_SECTIONS = ("JUNCTIONS", "OUTFALLS", "STORAGE", "DIVIDERS")
LINK_SECTIONS = ("CONDUITS", "PUMPS", "ORIFICES", "WEIRS", "OUTLETS")
_UNFIT = re.compile(r"[.\[\]=\s]")


class SwmmNetwork(fs.Flowsheet):
    """A flowsheet that also knows the `times`, in days, at which its file asks for results."""

    def __init__(self, medium: fs.Medium, end: float, step: float) -> None:
        super().__init__(medium)
        self.times = np.append(np.arange(0, end - step / 2, step), max(end, 0))
        if end > 0:
            self.period(end, every=step)


@dataclass
class Site:
    """A network under construction.

    `pollutants` are by key. `nodes`, `links` and `catchments` give the name of each element's unit by its key. `spare`
    holds the outfalls that no link reaches, until something drains to them. `open_end` is the key of the outfall that
    is left out for the network's own outlet.
    `evaporation` is the rate from open water in mm/d, if there is any.
    """

    file: InputFile
    network: SwmmNetwork
    pollutants: dict[str, Pollutant]
    nodes: dict[str, str] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)
    evaporation: float | fs.Signal | None = None
    catchments: dict[str, str] = field(default_factory=dict)
    spare: dict[str, fs.Component] = field(default_factory=dict)
    open_end: str | None = None

    def unit_name(self, kind: str, name: str) -> str:
        """Return `<kind>_<name>`. A character that no unit's name can hold becomes `_`."""
        return f"{kind}_{_UNFIT.sub('_', name)}"

    def add(self, kind: str, name: str, unit: fs.Component) -> str:
        """Add a unit under its `unit_name`, and return that name. If it is taken, `_` is added until it is not."""
        full = self.unit_name(kind, name)
        while full in self.network:
            full += "_"
        self.network.add(full, unit)
        return full

    def node(self, line: Line, place: int = 0) -> str:
        """Return the name of the unit of the node that a line names at a place. Inflows connect to its `inlet`."""
        key = line.key(place)
        if key in self.spare:
            self.nodes[key] = self.add("node", self.node_line(line, place).name, self.spare.pop(key))
        if key in self.nodes:
            return self.nodes[key]
        declared = self.node_line(line, place)
        if key == self.open_end:
            raise line.fault(f'{declared.name} is left out as the outlet. Use conduits="lumped", which keeps it.')
        if declared.section in ("STORAGE", "DIVIDERS") and self.file.ignores(declared.section):
            raise line.fault(f"{declared.name} is left out. Take {declared.section} out of ignore.")
        raise fs.FlowsheetError("")  # The node's own fault is already noted.

    def node_line(self, line: Line, place: int = 0) -> Line:
        """Return the line that defines the node which a line names at a place."""
        declared = self.file.named(*NODE_SECTIONS).get(line.key(place))
        if declared is None:
            raise line.fault(
                f"there is no such junction, outfall or storage as {line.words[place]!r}. Add it, or correct the name."
            )
        return declared
