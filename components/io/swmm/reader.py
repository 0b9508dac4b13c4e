"""A sewer network from an EPA SWMM input file."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import flowsheet as fs
from components.influent.fractionation import Fractionation, holds_totals
from components.io.swmm.builder import Builder
from components.io.swmm.chapter import NetworkChapter
from components.io.swmm.conduits import can_resolve
from components.io.swmm.controls import Controls, find_switched_conduits
from components.io.swmm.file import InputFile
from components.io.swmm.hotstart import apply_hot_start
from components.io.swmm.hydrology import add_hydrology, read_evaporation
from components.io.swmm.hydrology.overflows import report_overflows
from components.io.swmm.inflows import Inflows
from components.io.swmm.interface import add_interface_inflows
from components.io.swmm.lines import fold
from components.io.swmm.links import Conduit, LinkReader
from components.io.swmm.nodes import Node, read_nodes
from components.io.swmm.options import check_options, list_numerical_options, read_routing
from components.io.swmm.pollutants import read_pollutants
from components.io.swmm.readings import Readings
from components.io.swmm.site import Site, SwmmNetwork
from components.io.swmm.survey import Survey, make_survey
from components.sewer.pipe import SewerPipe

_TITLE_LINES = 3
"""The lines of [TITLE] that SWMM reads."""
_LINK_COLUMNS = {True: ("outlet.flow", "depth", "velocity"), False: ("outlet.flow", "setting")}
"""What the table of results holds for a conduit, and for any other link."""


def read_swmm(
    path: fs.PathLike,
    *,
    medium: fs.Medium | None = None,
    outlet: str | None = None,
    cell_length: fs.QuantityLike = 100.0,
    hydraulics: str | None = None,
    ignore: Iterable[str] = (),
    encoding: str | None = None,
    conduits: str | Iterable[str] = "resolved",
    pollutants: Mapping[str, Mapping[str, float]] | None = None,
    sewage: Mapping[str, fs.QuantityLike] | None = None,
) -> SwmmNetwork:
    """Read an EPA SWMM 5 input file as a flowsheet, in metres and in days from the start of the file's run.

    Nodes are the units `node_<name>`, links of every kind `link_<name>`, and subcatchments `catchment_<name>`. Inflows
    are `dwf_`, `inflow_`, `mass_` or `interface_`, and then the name of their node.

    Parameters
    ----------
    path : str or Path
        The .inp file. Files that it names are looked for beside it.
    medium : Medium, optional
        What the water carries. By default the file's pollutants are the species, and decay as the file says.
    outlet : str, optional
        An outfall whose water falls freely from the network's own `outlet`, for a plant to take.
    cell_length : float
        The longest cell of a resolved pipe, in m. A pipe has at least three.
    hydraulics : {"kinematic", "saint-venant"}, optional
        The equations of the flow, in place of the file's routing.
    ignore : list of str
        Sections to leave out, such as "LID_USAGE", which cannot be modelled, or "CONTROLS".
    encoding : str, optional
        The code page of names that are not in UTF-8. The default is "cp1252".
    conduits : {"resolved", "lumped"} or list of str
        A resolved conduit is a `SewerPipe` of several cells, with dispersion. A lumped one is a `SewerLink` with one
        flow, as in SWMM, and is far quicker. With a list, the conduits named are resolved and the others lumped. A
        conduit that needs what only a link has, such as local losses, is always lumped.
    pollutants : dict, optional
        For a pollutant of the file, the share of it that is each species of `medium`: {"COD": {"S_S": 0.3, ...}}.
    sewage : dict, optional
        Concentrations in the dry-weather flow wherever the file gives none, by species or as COD, TKN and TSS.

    Returns
    -------
    SwmmNetwork
        A flowsheet, with the file's reporting `times` in days.

    Raises
    ------
    FlowsheetError
        With every fault of the file, and all that cannot be modelled, by section, name and line.

    Examples
    --------
    >>> import tempfile
    >>> text = '''[OPTIONS]
    ... FLOW_UNITS LPS
    ... END_TIME 2:00
    ... [JUNCTIONS]
    ... J1 11 3
    ... [OUTFALLS]
    ... Out 10 FREE
    ... [CONDUITS]
    ... C1 J1 Out 100 0.013 0 0
    ... [XSECTIONS]
    ... C1 CIRCULAR 0.5 0 0 0
    ... [DWF]
    ... J1 FLOW 10'''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "street.inp").write_text(text)
    ...     network = read_swmm(Path(folder, "street.inp"), conduits="lumped")
    >>> round(network.compile().simulate(network.times)["node_Out.inlet.flow"].iloc[-1])
    864
    """
    if not isinstance(path, str | os.PathLike):
        raise fs.FlowsheetError(f"read_swmm takes the path of an .inp file, not a {type(path).__name__}.")
    longest = fs.magnitude(cell_length, "m", "cell_length")
    if not longest > 0:
        raise fs.FlowsheetError(f"cell_length is {cell_length}, but must be above 0.")
    if hydraulics is not None:
        SewerPipe(hydraulics=hydraulics)
    sections = ignore if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    file = InputFile(Path(path), encoding, sections if ignore is not None else ())
    resolved = _choose_resolved(file, conduits) - find_switched_conduits(file)
    lumped = not (isinstance(conduits, str) and conduits == "resolved")
    routing = read_routing(file, hydraulics)
    check_options(file)
    given = None if medium is None else fs.Flowsheet(medium).medium
    medium, found = read_pollutants(file, given, pollutants or {}, lumped and not resolved)
    site = Site(file, SwmmNetwork(medium, *file.period()), found)
    with file.checking():
        site.evaporation = read_evaporation(file)

    nodes = read_nodes(file, site.evaporation)
    links = LinkReader(file, nodes, resolved, routing.dynamic).read()
    with file.checking():
        apply_hot_start(file, nodes, links)
    for link in links.values():
        if isinstance(link, Conduit) and link.resolved:
            link.resolved = can_resolve(link, site.evaporation is not None)
    inflows = Inflows(site, _split_sewage(sewage or {}, medium), share_signals=lumped)
    open_end = _find_outlet(site, nodes, outlet)
    builder = Builder(
        site, routing, nodes, links, inflows.withdrawals(), lumped=lumped, cell_length=longest, outlet=open_end
    )
    builder.add()
    inflows.add()
    with file.checking():
        add_interface_inflows(site)
    with file.checking():
        add_hydrology(site)
    builder.drain_onto_catchments()
    Controls(site, Readings(site, routing, nodes, links, builder.rim), routing.rule_step).add()
    file.raise_faults()
    if not site.network.graph:
        raise fs.FlowsheetError(f"{file.path} has no [CONDUITS] and no [SUBCATCHMENTS], so there is no network in it.")
    if lumped:
        _describe(site, make_survey(site, nodes, links, builder.rim), nodes)
    file.warn_notes()
    return site.network


def _describe(site: Site, survey: Survey, nodes: dict[str, Node]) -> None:
    """Give the network its chapter of the report, and the columns of its table of results."""
    network = site.network
    title = tuple(line.name for line in site.file.sections["TITLE"][:_TITLE_LINES])
    network.start_date(site.file.origin)
    ponds = frozenset(unit for key, unit in site.nodes.items() if nodes[key].ponded_area)
    network.chapter("Sewer network", NetworkChapter(survey, title, tuple(list_numerical_options(site.file)), ponds))
    report_overflows(site)
    names = []
    for place in survey.places:
        fields = ("inlet",) if place.kind == "OUTFALLS" else ("depth", "flooding", "inlet.flow", "c")
        names += [f"{place.unit}.{field}" for field in fields]
    names += [f"{span.unit}.{field}" for span in survey.spans for field in _LINK_COLUMNS[span.kind == "CONDUITS"]]
    network.tabulate(names, [f"{unit}.outlet" for unit in site.catchments.values()])


def _choose_resolved(file: InputFile, conduits: str | Iterable[str]) -> set[str]:
    """Return the keys of the conduits that the user wants resolved."""
    known = file.grouped("CONDUITS")
    if isinstance(conduits, str) and conduits in ("resolved", "lumped"):
        return set(known) if conduits == "resolved" else set()
    if isinstance(conduits, str) or not isinstance(conduits, Iterable):
        raise fs.FlowsheetError(f'conduits is {conduits!r}. Give "resolved", "lumped", or a list of those to resolve.')
    names = {fold(str(name)): name for name in conduits}
    if unknown := [repr(name) for key, name in names.items() if key not in known]:
        raise fs.FlowsheetError(f"{file.path} has no conduit {', '.join(unknown)} to resolve. Use the file's names.")
    return set(names)


def _split_sewage(sewage: Mapping[str, fs.QuantityLike], medium: fs.Medium) -> dict[str, float]:
    """Return the concentrations of species that the user's species or totals make."""
    if not isinstance(sewage, Mapping):
        raise fs.FlowsheetError("sewage gives concentrations by name, as in {'COD': 500, 'TKN': 45}.")
    if holds_totals(sewage, medium):
        sewage = Fractionation().split(sewage, medium)
    for name in sewage:
        medium.index(name)
    return {name: fs.magnitude(value, medium.species[name].unit, f"sewage {name}") for name, value in sewage.items()}


def _find_outlet(site: Site, nodes: dict[str, Node], name: str | None) -> Node | None:
    """Return the outfall that the user names, as the file does or by its unit."""
    if name is None:
        return None
    file = site.file
    units = (node for node in nodes.values() if site.unit_name("node", node.line.name) == name)
    node = nodes.get(fold(str(name))) or next(units, None)
    if node is None or not node.is_outfall:
        file.raise_faults()
        outfalls = ", ".join(each.line.name for each in nodes.values() if each.is_outfall)
        raise fs.FlowsheetError(f"{file.path} has no outfall {name!r} to be the outlet. Choose from {outfalls}.")
    return node
