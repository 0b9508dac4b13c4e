"""Names as a permit or a laboratory gives them, which mean the effluent unless they say more."""

from flowsheet.assemble.system import System
from flowsheet.errors import FlowsheetError
from flowsheet.io.spelling import loose_matches, matches
from flowsheet.results.features import boundary


def full_name(system: System, name: object, effluent: str | None) -> str:
    """Return the name of one scalar. "S_NH" stands for that of the port `effluent`, and a sink for its inlet."""
    text = str(name).strip()
    owner, _, member = text.rpartition(".")
    if system.catalog.find(text) is None:
        ports = [f"{owner}.inlet", owner] if owner else [effluent] * (effluent is not None)
        for stream in filter(None, map(system.catalog.find, ports)):
            if len(found := matches(member, stream.labels or ()) or loose_matches(member, stream.labels or ())) == 1:
                return f"{stream.name}.{found[0]}"
        if not owner and effluent is not None:
            known = ", ".join(system.catalog.select(effluent).labels or ())
            raise FlowsheetError(f"{effluent} has no {text!r}. Choose from {known}, or give a full dotted name.")
        if not owner and (sinks := boundary(system)[1]):
            example = f"{sinks[0].removesuffix('.inlet')}.{text}"
            raise FlowsheetError(f"The plant has several sinks, so say where {text} is meant, as in {example}.")
    if not system.catalog.select(text).scalar:
        raise FlowsheetError(f"{text} has several values. Name one: a species, the flow, or a cell as in [0].")
    return text


def find_effluent(system: System) -> str | None:
    """Return the inlet of the sink that is called effluent or, failing that, of the only sink."""
    sinks = boundary(system)[1]
    named = [port for port in sinks if port.split(".")[-2].lower() == "effluent"] or sinks
    return named[0] if len(named) == 1 else None


def find_flow(system: System, name: str) -> str | None:
    """Return the name of the flow of the stream whose concentration a name is, or None if it is none."""
    entry = system.catalog.select(name).entry
    return f"{entry.name.removesuffix('.c')}.flow" if entry.kind == "port" and entry.name.endswith(".c") else None


def value_key(system: System, name: str) -> tuple[int, ...]:
    """Return what all names of one scalar have in common, such as an outlet's and that of the inlet it feeds."""
    return tuple(sorted(set(system.origin(system.readout(name).table_indices()).tolist())))
