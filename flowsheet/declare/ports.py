"""Where streams enter and leave a component."""

from collections.abc import Mapping

import casadi as ca

from flowsheet.declare.fields import Field
from flowsheet.declare.medium import Medium
from flowsheet.errors import UnknownNameError, hint

Signals = Mapping[str, str] | None


class Port(Field):
    """An inlet or an outlet. In the equations it is a `Stream`."""

    def __init__(self, doc: str, any_medium: bool, gives: Signals, takes: Signals, sums: Signals = None) -> None:
        super().__init__(doc)
        self.any_medium = any_medium
        self.gives = dict(gives or {})
        self.takes = dict(takes or {})
        self.sums = dict(sums or {})


class Inlet(Port):
    """A stream that enters. Several connections mix in it.

    In the equations it has `flow`, `c`, `load` and `connected`, and each species and composite by name.

    Parameters
    ----------
    doc
        What enters here.
    optional
        Whether it may have no connection. Its flow is then zero.
    any_medium
        Whether the port has the medium of its neighbour, in place of the component's own.
    gives
        For each signal that it passes to its neighbours beside the stream, such as a water level, the variable to pass.
    takes
        For each signal that a neighbour may give, the input that follows it.
    sums
        For each signal that several neighbours may give, the input that follows their sum. If none gives it, the input
        keeps its own value.

    Examples
    --------
    >>> import flowsheet as fs
    >>> lateral = fs.Inlet("Inflow along the pipe", optional=True)
    """

    def __init__(
        self,
        doc: str = "",
        *,
        optional: bool = False,
        any_medium: bool = False,
        gives: Signals = None,
        takes: Signals = None,
        sums: Signals = None,
    ) -> None:
        super().__init__(doc, any_medium, gives, takes, sums)
        self.optional = optional


class Outlet(Port):
    """A stream that leaves. The component gives an equation for its `flow` and for its `c`.

    Parameters
    ----------
    doc
        What leaves here.
    reversible
        Whether the flow may be negative. If not, a run stops there.
    any_medium
        Whether the port has the medium of its neighbour, in place of the component's own.
    gives
        For each signal that it passes to its neighbours beside the stream, such as a water level, the variable to pass.
    takes
        For each signal that a neighbour may give, the input that follows it.
    sums
        For each signal that several neighbours may give, the input that follows their sum. If none gives it, the input
        keeps its own value.

    Examples
    --------
    >>> import flowsheet as fs
    >>> outlet = fs.Outlet(reversible=True, takes={"depth": "tailwater"})
    """

    def __init__(
        self,
        doc: str = "",
        *,
        reversible: bool = False,
        any_medium: bool = False,
        gives: Signals = None,
        takes: Signals = None,
        sums: Signals = None,
    ) -> None:
        super().__init__(doc, any_medium, gives, takes, sums)
        self.reversible = reversible


class Stream:
    """A port inside `equations`: `flow`, `c`, `load`, and each species and composite by name."""

    def __init__(self, medium: Medium, flow: ca.SX, c: ca.SX, load: ca.SX, connected: bool) -> None:
        self.medium = medium
        self.flow = flow
        self.c = c
        self.load = load
        self.connected = connected

    def __getattr__(self, name: str) -> ca.SX:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self.medium.species:
            return self.c[self.medium.index(name)]
        if name in self.medium.composites:
            return self.medium.composite(name, self.c)
        known = ["flow", "c", "load", *self.medium.species, *self.medium.composites]
        raise UnknownNameError(f"A stream of {type(self.medium).__name__} has no {name!r}. {hint(name, known)}")
