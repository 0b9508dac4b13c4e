"""The hydraulic port: what the nodes and links of a sewer pass to each other beside the stream."""

from dataclasses import dataclass

import flowsheet as fs


@dataclass(frozen=True, kw_only=True)
class Signals:
    """The field of a component that stands for each hydraulic signal. A signal that is not named is not passed."""

    depth: str | None = None
    """The depth of water above the floor."""
    invert: str | None = None
    """The elevation of the floor."""
    c: str | None = None
    """The concentrations of water that flows against the stream."""
    supply: str | None = None
    """A node's inflow, divided by the number of its outlets."""
    gain: str | None = None
    """A node's inflow less all that leaves it."""
    demand: str | None = None
    """The flow that a link draws from the node upstream."""
    start: str | None = None
    """The depth at which a resolved pipe would have the manhole upstream start."""
    start_depth: str | None = None
    """The depth at which a node starts. Only a node that holds the water of its links gives it."""
    stored: str | None = None
    """The water in a node itself, without that of its links."""
    volume: str | None = None
    """The water of a link that a node holds."""
    start_volume: str | None = None
    """The same at the start."""
    wall: str | None = None
    """The wall that this water wets."""
    aeration: str | None = None
    """The oxygen transfer coefficient times the volume of this water."""
    seepage: str | None = None
    """The flow that seeps from this water."""
    evaporation: str | None = None
    """The flow that evaporates from this water."""

    def named(self) -> dict[str, str]:
        """Return the name of the field for each signal that is passed."""
        return {signal: name for signal, name in vars(self).items() if name is not None}


_NONE = Signals()


class HydraulicInlet(fs.Inlet):
    """An inlet that gives, takes and sums hydraulic signals."""

    def __init__(
        self, *, gives: Signals = _NONE, takes: Signals = _NONE, sums: Signals = _NONE, optional: bool = False
    ) -> None:
        super().__init__(optional=optional, gives=gives.named(), takes=takes.named(), sums=sums.named())


class HydraulicOutlet(fs.Outlet):
    """An outlet that gives, takes and sums hydraulic signals. Its flow may reverse."""

    def __init__(self, *, gives: Signals = _NONE, takes: Signals = _NONE, sums: Signals = _NONE) -> None:
        super().__init__(reversible=True, gives=gives.named(), takes=takes.named(), sums=sums.named())


class FromNeighbour(fs.Input):
    """An input that follows a signal of a hydraulic port, and is None if no neighbour gives that signal."""

    argument = False

    def __init__(self, unit: str | None, doc: str, *, per_species: bool = False) -> None:
        super().__init__(None, unit, f"{doc}; set by the neighbour", optional=True, per_species=per_species)

    def accept(self, value: object, name: str) -> None:
        if value is not None:
            raise fs.FlowsheetError(f"{name} is set by the neighbour. Leave it out, and connect a sewer unit there.")


class Flag(fs.Parameter):
    """A parameter that is on or off. Unlike an option it is a number, so units that differ in it are of one kind."""

    def __init__(self, default: bool, doc: str, *, min: int = 0) -> None:
        super().__init__(float(default), "-", doc, min=min, max=1)

    def accept(self, value: object, name: str) -> float:
        number: float = super().accept(float(value) if isinstance(value, bool) else value, name)
        if number % 1:
            raise fs.FlowsheetError(f"{name} must be True or False, not {value!r}.")
        return number


def outlet_names(count: object, owner: str) -> list[str]:
    """Check a node's number of outlets, and return their names: `outlet`, `outlet2` and so on."""
    checked = fs.Option(1, min=0, max=100).accept(count, f"{owner}.outlets")
    return [f"outlet{place + 1 if place else ''}" for place in range(checked)]
