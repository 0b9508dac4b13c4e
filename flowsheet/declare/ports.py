"""Where streams enter and leave a component."""

from collections.abc import Mapping
from typing import Any

from flowsheet.declare.fields import Field
from flowsheet.declare.medium import Medium
from flowsheet.errors import UnknownNameError, hint

Signals = Mapping[str, str] | None


class Port(Field):
    """An inlet or an outlet.

    With `any_medium`, the port has the medium of its neighbour, in place of the component's own. Beside the stream,
    neighbours may pass signals either way, such as a water level upstream: `gives` maps a signal's name to a variable
    of this component, and `takes` maps it to an input, which follows the neighbour that gives that signal.
    `sums` maps it to an input that follows the sum over all neighbours that give it. If none does, the input keeps its
    own value.
    """

    def __init__(self, doc: str, any_medium: bool, gives: Signals, takes: Signals, sums: Signals = None) -> None:
        super().__init__(doc)
        self.any_medium = any_medium
        self.gives = dict(gives or {})
        self.takes = dict(takes or {})
        self.sums = dict(sums or {})


class Inlet(Port):
    """A stream that enters. Several connections mix; an `optional` inlet may have none."""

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
    """A stream that leaves. A run stops at a negative flow, unless the outlet is `reversible`."""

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

    def __init__(self, medium: Medium, flow: Any, c: Any, load: Any, connected: bool) -> None:
        self.medium, self.flow, self.c, self.load, self.connected = medium, flow, c, load, connected

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self.medium.species:
            return self.c[self.medium.index(name)]
        if name in self.medium.composites:
            return self.medium.composite(name, self.c)
        known = ["flow", "c", "load", *self.medium.species, *self.medium.composites]
        raise UnknownNameError(f"A stream of {type(self.medium).__name__} has no {name!r}. {hint(name, known)}")
