"""A sewer network from an EPA SWMM input file."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import casadi as ca

import flowsheet as fs
from components.io.swmm.elements import Conduit, Node, read_elements
from components.io.swmm.file import InputFile
from components.io.swmm.hydrology import add_hydrology, read_evaporation
from components.io.swmm.inflows import read_inflows
from components.io.swmm.lines import Line
from components.io.swmm.pollutants import read_pollutants, split_into_species
from components.io.swmm.site import Site, SwmmNetwork
from components.sewer.manhole import Manhole
from components.sewer.outfall import Outfall
from components.sewer.pipe import SewerPipe

_ROUTING = {"DYNWAVE": "saint-venant", "KINWAVE": "kinematic", "STEADY": "kinematic"}


class WetPipe(SewerPipe):
    """A conduit that starts with water in it, `initial_depth` deep at its inlet.

    The surface runs straight to the outlet. Towards a dry end it never rises, so a pool lies level.
    """

    initial_outlet_depth = fs.Parameter(0.0, "m", "Depth at the outlet at the start", min=0)

    def _start_depth(self, share: Any) -> Any:
        first, last, fall = self.initial_depth, self.initial_outlet_depth, self._reach().slope * self.length
        straight = first + (last - first) * share
        pool = ca.fmax((first > 0) * (first + fall * share) + (last > 0) * (last - fall * (1 - share)), 0)
        return ca.if_else(first * last > 0, straight, ca.fmin(pool, straight))


def read_swmm(
    path: str | os.PathLike[str],
    *,
    medium: fs.Medium | None = None,
    outlet: str | None = None,
    cell_length: float | str = 100.0,
    hydraulics: str | None = None,
    ignore: Iterable[str] = (),
    encoding: str | None = None,
    pollutants: Mapping[str, Mapping[str, float]] | None = None,
) -> SwmmNetwork:
    """Read junctions, outfalls, conduits, inflows and pollutants, in metres and days from the start of the file's run.

    The units are named `node_`, `link_`, `inflow_`, `dwf_` or `mass_`, and then as in the file. The pollutants make up
    the medium, or are species of the `medium` given. `outlet` names an outfall that is left out: what reaches it falls
    freely from the network's own `outlet`, for a plant to take. Each conduit has at least three cells, none longer than
    `cell_length`. `hydraulics` replaces the file's routing. Whatever cannot be modelled is refused by name, unless its
    section is listed in `ignore`.
    """
    if not isinstance(path, str | os.PathLike):
        raise fs.FlowsheetError(f"read_swmm takes the path of an .inp file, not a {type(path).__name__}.")
    sections = ignore if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    file = InputFile(Path(path), encoding, sections if ignore is not None else ())
    if not (longest := fs.magnitude(cell_length, "m", "cell_length")) > 0:
        raise fs.FlowsheetError(f"cell_length is {cell_length}, but must be above 0.")
    hydraulics = SewerPipe(hydraulics=hydraulics or _ROUTING[file.option("FLOW_ROUTING", _ROUTING)]).hydraulics
    medium, found = read_pollutants(file, None if medium is None else fs.Flowsheet(medium).medium, pollutants or {})
    for section in ("STORAGE", "DIVIDERS", "PUMPS", "ORIFICES", "WEIRS", "OUTLETS", "INLET_USAGE", "EVENTS"):
        for line in file.sections[section]:
            file.unsupported(line)
    for line in file.sections["CONTROLS"] + file.sections["FILES"]:
        if line.key() in ("RULE", "USE"):
            file.unsupported(line, line.word(1))
    nodes, conduits = read_elements(file)
    open_end = _open_end(file, nodes, conduits, outlet)

    network, starts = SwmmNetwork(medium, *file.period()), dict.fromkeys(medium.species, 0.0)
    starts |= split_into_species((pollutant, pollutant.start) for pollutant in found.values())
    ports = _add_nodes(network, [node for node in nodes.values() if node is not open_end], conduits, starts)
    for conduit in conduits:
        for barrel in range(conduit.barrels):
            with conduit.line.blamed():
                pipe = _pipe(conduit, hydraulics, longest, conduit.end is open_end).replace(initial=starts)
            link = _add(network, "link", conduit.line, pipe, f"_{barrel + 1}" if barrel else "")
            network.connect(next(ports[conduit.start]), link)
            if conduit.end is open_end:
                network.expose("outlet", link.outlet)
            else:
                network.connect(link, _name("node", conduit.end.line))
    for kind, line, influent in read_inflows(file, found):
        if (node := nodes.get(line.key())) not in ports:
            raise line.fault("there is no such junction, nor an outfall that a conduit within the network reaches.")
        network.connect(_add(network, kind, node.line, influent), _name("node", node.line))
    units = {key: _name("node", node.line) for key, node in nodes.items() if node in ports}
    add_hydrology(Site(file, network, found, units, evaporation=read_evaporation(file)))
    file.raise_faults()
    file.warn_notes()
    return network


def _name(kind: str, line: Line) -> str:
    return kind + "_" + re.sub(r"[.\[\]=\s]", "_", line.name)


def _add(network: fs.Flowsheet, kind: str, line: Line, unit: fs.Component, ending: str = "") -> Any:
    with line.blamed():
        return network.add(_name(kind, line) + ending, unit)


def _open_end(file: InputFile, nodes: dict[str, Node], conduits: list[Conduit], name: str | None) -> Node | None:
    if name is None:
        return None
    node = nodes.get(str(name).upper())
    if node is None or node.outfall is None:
        outfalls = ", ".join(each.line.name for each in nodes.values() if each.outfall)
        raise fs.FlowsheetError(f"{file.path} has no outfall {name!r} to be the outlet. Choose from {outfalls}.")
    if sum(conduit.barrels for conduit in conduits if conduit.end is node) != 1:
        raise node.line.fault("to be the outlet, it needs exactly one pipe. Join its conduits in a junction first.")
    return node


def _add_nodes(
    network: fs.Flowsheet, nodes: list[Node], conduits: list[Conduit], starts: dict[str, float]
) -> dict[Node, Iterator[str]]:
    """Add each node, and return its free outlets."""
    leaving, crowns, ports = Counter[Node](), dict[Node, float](), {}
    for conduit in conduits:
        leaving[conduit.start] += conduit.barrels
        for node, offset in zip((conduit.start, conduit.end), conduit.offsets, strict=True):
            crowns[node] = max(crowns.get(node, 0), offset + conduit.height)
    for node in nodes:
        if node.outfall and node not in crowns:
            continue
        with node.line.blamed():
            unit: fs.Component = Outfall(node.invert, node.level)
            if not node.outfall:
                # As in SWMM, the rim is never below the crown of a conduit.
                rim = max(node.height, crowns.get(node, 0)) + node.surcharge
                mass = {name: c * node.depth for name, c in starts.items()}
                unit = Manhole(node.area, node.invert, rim or None, node.depth, outlets=leaving[node], mass=mass)
        added = _add(network, "node", node.line, unit)
        ports[node] = iter([f"{added}.outlet{place + 1 if place else ''}" for place in range(leaving[node])])
    return ports


def _pipe(conduit: Conduit, hydraulics: str, longest: float, falls_out: bool) -> SewerPipe:
    start, end, (upper, lower) = conduit.start, conduit.end, conduit.offsets
    slope = (start.invert + upper - end.invert - lower) / conduit.length
    outfall = "normal" if end.outfall == "NORMAL" else "free" if falls_out else None
    first, last = max(start.depth - upper, 0), 0 if falls_out else max(end.depth - lower, 0)
    wet = hydraulics != "kinematic" and (first or last)
    return (WetPipe(initial_depth=first, initial_outlet_depth=last) if wet else SewerPipe(initial_depth=0)).replace(
        length=conduit.length,
        slope=slope,
        manning=conduit.manning,
        cells=max(3, math.ceil(conduit.length / longest - 1e-9)),
        hydraulics=hydraulics,
        inlet_offset=upper,
        outlet_offset=lower,
        outfall=outfall,
        flap=conduit.flap or end.flap,
        **({"diameter": conduit.height} if conduit.section is None else {"section": conduit.section}),
    )
