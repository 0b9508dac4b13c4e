"""The fields that components, laws and media declare."""

import copy
import numbers
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from flowsheet.declare.values import Domain, is_sequence
from flowsheet.errors import FlowsheetError, hint

Count = int | str | Callable[[Any], int]


@dataclass(frozen=True)
class Grid:
    """Equal cells along a length, which give a profile its positions in m.

    `cells` and `length` are numbers, names of fields, or functions of the component. Values lie at the cells'
    centres or, with `faces`, on their `cells + 1` boundaries.
    """

    cells: Count
    length: float | str | Callable[[Any], Any]
    label: str = "position"
    faces: bool = False


Shape = Count | Grid | None


class Field:
    """One declared attribute. It holds a checked value, and stands for a symbol while equations are written."""

    name = ""
    default: Any = None
    argument = False
    """Whether the constructor takes it by position too."""

    def __init__(self, doc: str) -> None:
        self.doc = doc
        frame = sys._getframe(1)
        while frame.f_back is not None and frame.f_locals.get("self") is self:
            frame = frame.f_back
        self.source = f"{frame.f_code.co_filename}, line {frame.f_lineno}"

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, part: Any, owner: type | None = None) -> Any:
        return self if part is None else part._values[self.name]

    def __set__(self, part: Any, value: Any) -> None:
        part._values[self.name] = self.accept(value, f"{type(part).__name__}.{self.name}")

    def initial(self, name: str) -> Any:
        """The value when the user gives none."""
        return self.default

    def accept(self, value: Any, name: str) -> Any:
        """Check a user's value, and return what to keep."""
        raise FlowsheetError(f"{name} is {type(self).__name__.lower()}, which takes no value.")


class Quantity(Field):
    """A field with a unit, a range and a shape."""

    species: Sequence[str] | None = None
    searching: float | None = None

    def __init__(self, domain: Domain, doc: str, shape: Shape, per_species: bool) -> None:
        super().__init__(doc)
        self.domain, self.shape, self.per_species = domain, shape, per_species

    @property
    def unit(self) -> str | None:
        return self.domain.unit


class Parameter(Quantity):
    """A constant of a run. It stays symbolic, so changing it never assembles the plant again.

    A default of None makes it required or, with `optional`, None in the equations unless given. `choices` are names
    that may stand in place of a number. `shape` makes it a vector; `per_species` makes it a dict by species, whose
    missing entries take the default. `searching` is a value that makes the equations easier, such as a wide rounding
    of a kink: `steady_state` finds its way with it, and finishes with the true value.
    """

    argument = True

    def __init__(
        self,
        default: Any = None,
        unit: str | None = "-",
        doc: str = "",
        *,
        min: float | None = None,
        max: float | None = None,
        above: float | None = None,
        choices: Sequence[str] = (),
        optional: bool = False,
        shape: Shape = None,
        per_species: bool = False,
        searching: float | None = None,
    ) -> None:
        super().__init__(Domain(unit, min, max, above), doc, shape, per_species)
        self.searching = searching
        self.default, self.choices, self.optional = default, tuple(choices), optional

    def initial(self, name: str) -> Any:
        return self.accept(self.default, name)

    def accept(self, value: Any, name: str) -> Any:
        if value is None:
            if self.optional:
                return None
            raise FlowsheetError(f"{name} needs a value, in {self.unit}: {self.doc or 'it has no default'}.")
        if self.choices and isinstance(value, str) and (value in self.choices or value[:1].isalpha()):
            if value not in self.choices:
                raise FlowsheetError(f"{name} has no choice {value!r}. {hint(value, self.choices)}")
            return value
        if self.per_species:
            # Species and their units are known only once the component has its medium.
            return dict(value.items()) if isinstance(value, Mapping | pd.Series | pd.DataFrame) else value
        if is_sequence(value) and (self.shape is not None or is_sequence(self.default)):
            return self.domain.numbers(value, name)
        return self._scalar(value, name)

    def _scalar(self, value: Any, name: str) -> Any:
        return self.domain.number(value, name)


class Input(Parameter):
    """A parameter that may also follow a time series, or another unit's variable."""

    def _scalar(self, value: Any, name: str) -> Any:
        return self.domain.varying(value, name)


class Option(Field):
    """A structural choice, such as a number of layers or a law. Changing it needs a new `compile()`.

    `kind` is the class that a value must have; by default, that of a whole-number or true/false default.
    """

    argument = True

    def __init__(
        self,
        default: Any = None,
        doc: str = "",
        *,
        choices: Sequence[Any] = (),
        min: float | None = None,
        max: float | None = None,
        kind: type | tuple[type, ...] | None = None,
    ) -> None:
        super().__init__(doc)
        self.default, self.choices, self.domain = default, tuple(choices), Domain(None, min, max)
        self.kind = kind or (type(default) if isinstance(default, int) else None)

    def initial(self, name: str) -> Any:
        return copy.deepcopy(self.default)

    def accept(self, value: Any, name: str) -> Any:
        if value is None and self.default is None:
            return None
        if self.choices and value not in self.choices:
            raise FlowsheetError(f"{name} has no choice {value!r}. {hint(value, map(str, self.choices))}")
        if self.kind is int:
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
                raise FlowsheetError(f"{name} must be a whole number, not {value!r}.")
            value = int(float(value))
        elif self.kind is not None and not isinstance(value, self.kind):
            kinds = " or ".join(kind.__name__ for kind in (self.kind if isinstance(self.kind, tuple) else [self.kind]))
            call = f" Write {value.__name__}(), with the brackets." if isinstance(value, type) else ""
            raise FlowsheetError(f"{name} must be a {kinds}, not {value!r}.{call}")
        if isinstance(value, numbers.Real):
            self.domain.check(value, name)
        return value


class State(Quantity):
    """A differential unknown: a scalar, a vector of `shape`, or, with `per_species`, one such for each species.

    `start` is a value, the name of a parameter, or a function of the component, which may read its inlets. The
    constructor takes another under the field's name. `nominal` is the smallest size that must be resolved to the
    relative tolerance. A run stops where the state leaves `min` and `max`. An `optional` state is a scalar that stored
    files may lack, since they are older than it. They then give it its `start`, which must be a number.
    """

    def __init__(
        self,
        start: Any = 0.0,
        unit: str | None = "-",
        doc: str = "",
        *,
        min: float | None = None,
        max: float | None = None,
        above: float | None = None,
        nominal: float | None = None,
        shape: Shape = None,
        per_species: bool = False,
        optional: bool = False,
    ) -> None:
        super().__init__(Domain(unit, min, max, above), doc, shape, per_species)
        self.default = start
        self.nominal = nominal
        self.fallback = self.domain.number(start, "The start of an optional state") if optional else None

    def accept(self, value: Any, name: str) -> Any:
        if self.per_species or callable(value):
            return dict(value) if isinstance(value, Mapping) else value
        return self.domain.numbers(value, name) if is_sequence(value) else self.domain.number(value, name)


class Discrete(State):
    """A value that is constant between events, and that only a `When` changes. It needs no equation.

    Parameters
    ----------
    start
        The first value: a number, the name of a parameter, or a function of the component.
    unit
        The unit of the value.
    doc
        What the value means.
    shape
        The number of elements, for a vector.
    """

    def __init__(self, start: object = 0.0, unit: str | None = "-", doc: str = "", *, shape: Shape = None) -> None:
        super().__init__(start, unit, doc, shape=shape, nominal=1.0)


class Concentrations(State):
    """A state for each species of the medium: a vector or, with `shape`, cells by species.

    Species start at the medium's values, unless `start` gives one number for all or a dict for some. `nominal`
    multiplies the species' own. `species` keeps only those named.
    """

    def __init__(
        self,
        doc: str = "Concentration",
        *,
        shape: Shape = None,
        start: Any = None,
        nominal: float | None = None,
        species: Sequence[str] | None = None,
    ) -> None:
        super().__init__(start, None, doc, nominal=nominal, shape=shape, per_species=True)
        self.species = species


class Variable(Quantity):
    """An algebraic unknown, readable in results even when assembly eliminates it.

    Where it must be found by iteration, the search begins at `guess` and stays within `min` and `max`, which so
    choose among several roots. With `per_species` and no unit, it has the species' units. With `iterated`, the solver
    finds it even where an equation could be solved for it. That opens a loop through other units at this variable.

    A `slack` is usually zero. It stands alone on one side of its equation, whose other side is linear in the flows but
    for `ca.fmin` and `ca.fmax`. A recycle through it is solved in closed form, as a linear one is.
    """

    def __init__(
        self,
        unit: str | None = None,
        doc: str = "",
        *,
        guess: float = 1.0,
        min: float | None = None,
        max: float | None = None,
        above: float | None = None,
        nominal: float | None = None,
        shape: Shape = None,
        per_species: bool = False,
        iterated: bool = False,
        slack: bool = False,
    ) -> None:
        super().__init__(Domain(unit, min, max, above), doc, shape, per_species)
        self.default = guess
        self.nominal = nominal
        self.iterated = iterated
        self.slack = slack
