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

    `pollutants` are by key. `nodes` and `links` give the name of each element's unit by the element's key.
    `evaporation` is the rate from open water in mm/d, if there is any.
    """

    file: InputFile
    network: SwmmNetwork
    pollutants: dict[str, Pollutant]
    nodes: dict[str, str] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)
    evaporation: float | fs.Signal | None = None

    def add(self, kind: str, name: str, unit: fs.Component) -> str:
        """Add a unit as `<kind>_<name>`, and return that name.

        A character that no unit's name can hold becomes `_`. If the name is then taken, more `_` follow it.
        """
        full = f"{kind}_{_UNFIT.sub('_', name)}"
        while full in self.network:
            full += "_"
        self.network.add(full, unit)
        return full

    def node(self, line: Line, place: int = 0) -> str:
        """Return the name of the unit of the node that a line names at a place. Inflows connect to its `inlet`."""
        key = line.key(place)
        if key in self.nodes:
            return self.nodes[key]
        if key in self.file.named(*NODE_SECTIONS):
            raise fs.FlowsheetError("")  # The node's own fault is already noted.
        raise line.fault(f"there is no node {line.words[place]!r}. Add it, or correct the name.")
