"""Which streams are untreated water, in which a composite such as BOD5 has other weights.

Water is raw from its source until it passes a unit that treats it, which is one in which processes run. Where raw and
treated water mix, as below a bypass, each brings its own weights.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import casadi as ca
import networkx as nx

from flowsheet.assemble.catalog import Catalog, MediumInfo
from flowsheet.assemble.wiring import Wiring
from flowsheet.declare.ports import Outlet
from flowsheet.typing import IndexArray

_NO_LOAD = 1e-12
"""Added to each load that is mixed, so that a blend is defined when nothing flows."""


def mark_raw_water(wiring: Wiring, catalog: Catalog, reacting: Collection[str]) -> dict[str, list[str]]:
    """Give raw weights to the entries of all streams and units that no treated water reaches.

    `reacting` names the units in which processes run. The result has the ports that both kinds of water reach, upstream
    ones first, each with the ports whose water it holds.
    """
    if not any(entry.mixture and entry.mixture.raw for entry in catalog.entries.values()):
        return {}
    treating = {name for name in reacting if wiring.units[name].treats}
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(wiring.units)
    graph.add_edges_from((outlet, inlet) for inlet, outlets in wiring.sources.items() for outlet in outlets)
    for name, port in wiring.ports.items():
        unit = name.rpartition(".")[0]
        if isinstance(port, Outlet):
            graph.add_edge(unit, name)
        elif unit not in treating:
            graph.add_edge(name, unit)
    treated = _downstream(graph, treating)
    raw = _downstream(graph, [unit for unit in wiring.units if unit not in treating and not graph.in_degree(unit)])
    for name, entry in catalog.entries.items():
        owner = name.rpartition(".")[0]
        if entry.mixture and entry.mixture.raw and owner in raw and owner not in treated:
            catalog.entries[name] = replace(entry, mixture=entry.mixture.raw)

    # Water that circles without treatment has no first port, and keeps the weights of treated water.
    both = nx.DiGraph(graph.subgraph(raw & treated))
    both.remove_nodes_from([node for loop in nx.strongly_connected_components(both) if len(loop) > 1 for node in loop])
    mixed = {}
    for name in nx.lexicographical_topological_sort(both):
        if name in wiring.sources:
            mixed[name] = wiring.sources[name]
        elif name in wiring.ports:
            mixed[name] = list(graph.predecessors(name.rpartition(".")[0]))
    return mixed


def _downstream(graph: "nx.DiGraph[str]", starts: Collection[str]) -> set[str]:
    """Return some nodes, and all that can be reached from them."""
    return {node for layer in nx.bfs_layers(graph, list(starts)) for node in layer}


def blend_raw_water(
    catalog: Catalog, mixed: dict[str, list[str]], symbols: ca.SX, append: Callable[[ca.SX], IndexArray]
) -> None:
    """Give each port of `mixed` the weights of its feeding ports, averaged by their loads.

    `symbols` is the table so far, and `append` adds a column to it and returns its indices.
    """
    blends: dict[tuple[str, str], ca.SX] = {}
    for port, feeds in mixed.items():
        mixture = _medium(catalog, port)
        if mixture.raw is None or any(_medium(catalog, feed).species != mixture.species for feed in feeds):
            continue
        loads = [ca.fabs(symbols[catalog.entries[f"{feed}.load"].indices.ravel()]) + _NO_LOAD for feed in feeds]
        composites = dict(mixture.composites)
        for name, indices in mixture.raw.composites.items():
            if indices is composites[name]:
                continue
            weights = [
                blends[feed, name] if (feed, name) in blends else symbols[_medium(catalog, feed).composites[name]]
                for feed in feeds
            ]
            total = sum((load * weight for load, weight in zip(loads, weights, strict=True)), ca.SX(0))
            blends[port, name] = total / sum(loads, ca.SX(0)) if len(feeds) > 1 else weights[0]
            composites[name] = append(blends[port, name])
        for entry in (catalog.entries[f"{port}.c"], catalog.entries[f"{port}.load"]):
            catalog.entries[entry.name] = replace(entry, mixture=replace(mixture, composites=composites))


def _medium(catalog: Catalog, port: str) -> MediumInfo:
    mixture = catalog.entries[f"{port}.c"].mixture
    assert mixture is not None
    return mixture
