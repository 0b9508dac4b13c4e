"""The steps of assembly, in order: wire, flatten, match, eliminate."""

import inspect
from typing import Any

import casadi as ca
import networkx as nx
import numpy as np

from flowsheet.assemble.catalog import Catalog
from flowsheet.assemble.eliminate import eliminate
from flowsheet.assemble.flatten import Flat, flatten
from flowsheet.assemble.readout import Readout
from flowsheet.assemble.structure import Structure, rows_of
from flowsheet.assemble.system import Symbols, System
from flowsheet.assemble.table import Role
from flowsheet.assemble.wiring import Wiring, wire
from flowsheet.declare.graph import Graph
from flowsheet.errors import listing


def assemble(plant: Graph) -> System:
    """Turn a flowsheet into a semi-explicit DAE of index 1."""
    wiring = wire(plant)
    flat = flatten(wiring)
    structure = Structure(flat)
    reduction = eliminate(structure)

    table, symbols = flat.table, structure.symbols
    outputs = [symbols, reduction.residuals, ca.vertcat(ca.SX(0, 1), *table.starts)]
    if reduction.solved:
        solved = rows_of(structure.unknowns, reduction.solved)
        outputs = ca.substitute_inplace([solved], [reduction.definitions], outputs, False)[1]
    values, alg, start = outputs

    states, parameter_indices = (np.flatnonzero(structure.roles == role) for role in (Role.STATE, Role.GIVEN))
    algebraics = structure.places[reduction.remaining]
    rates = np.array(sorted(flat.state_of, key=flat.state_of.__getitem__), dtype=int)
    ode = rows_of(values, rates)
    residuals = values.numel() + np.arange(alg.numel())
    starts = values.numel() + alg.numel() + np.arange(start.numel())
    values = ca.vertcat(values, alg, start)
    x, z, p = (rows_of(symbols, places) for places in (states, algebraics, parameter_indices))
    names, guesses = _algebraics(flat, algebraics)
    return System(
        Symbols(table.time, x, z, p, ode, alg, values, start),
        table.catalog,
        states,
        algebraics,
        parameter_indices,
        [table.given[place] for place in parameter_indices.tolist()],
        guesses,
        names,
        [structure.equations[index][1].source for index in structure.equation_of[reduction.rows]],
        flat.bounds,
        flat.ledgers,
        wiring.signals | {target: listing(sources, 3) for target, sources in wiring.sums.items()},
        outline(wiring),
        {name: reader for name, unit in wiring.units.items() if (reader := unit.table_reader()) is not None},
        flat.events,
        rates=Readout(rates),
        residuals=Readout(residuals),
        starts=Readout(starts),
    )


def _algebraics(flat: Flat, places: np.ndarray) -> tuple[list[str], np.ndarray]:
    bounds = np.tile([-np.inf, np.inf], (len(flat.table), 1))
    for entry in flat.table.catalog.entries.values() if len(places) else ():
        bounds[entry.indices] = entry.domain.bounds
    guesses = [flat.table.guesses.get(place, 1.0) for place in places.tolist()]
    return [flat.describe(place) for place in places.tolist()], np.column_stack([guesses, bounds[places]])


def outline(wiring: Wiring) -> "nx.MultiDiGraph[str]":
    """The plant as plain data, for drawing."""
    graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
    for name in wiring.order:
        kind: Any = type(wiring.units[name])
        graph.add_node(name, type=kind.__name__, doc=inspect.cleandoc(kind.__doc__ or "").partition("\n")[0])

    def split(path: str) -> tuple[str, str]:
        unit = path
        while unit and unit not in graph:
            unit = unit.rpartition(".")[0]
        return unit, path[len(unit) + 1 :]

    streams = [
        (outlet, inlet) for inlet, outlets in wiring.sources.items() if inlet in wiring.ports for outlet in outlets
    ]
    signals = [(Catalog(aliases=wiring.aliases).canonical(source), target) for target, source in wiring.signals.items()]
    for kind, pairs in (("stream", streams), ("signal", signals)):
        for (start, source), (end, target) in (map(split, pair) for pair in pairs):
            if start and end:
                takes = (getattr(port, "takes", {}).values() for port in wiring.units[end].fields.values())
                passed = any(target in names for names in takes)  # Between neighbours, beside their stream.
                passed = passed and (graph.has_edge(start, end) or graph.has_edge(end, start))
                graph.add_edge(start, end, kind=kind, source=source, target=target, passed=passed)
    return graph
