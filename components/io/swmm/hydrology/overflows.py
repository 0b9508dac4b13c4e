"""The overflows of a SWMM file, whose spills its report counts."""

import networkx as nx

from components.analysis.spill_report import report_spills
from components.io.swmm.site import Site


def report_overflows(site: Site) -> None:
    """Give the network a chapter on the spills at each outfall that gets its water over weirs alone."""
    weirs = {site.links[key] for key in site.file.named("WEIRS") if key in site.links}
    if not weirs:
        return
    edges = site.network.graph.edges(data="kind")
    streams = nx.DiGraph((start, end) for start, end, kind in edges if kind == "stream" and end not in weirs)
    sewer = {*site.nodes.values(), *site.links.values()}
    overflows = {}
    for key, line in site.file.named("OUTFALLS").items():
        if (unit := site.nodes.get(key)) in streams:
            upstream = nx.ancestors(streams, unit)
            if upstream <= sewer and upstream & weirs:
                overflows[line.name] = f"{unit}.inlet"
    if overflows:
        report_spills(site.network, overflows)
