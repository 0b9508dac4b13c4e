"""An assembled plant: the DAE, every named value as an expression of it, and plain data about both."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import networkx as nx
import numpy as np

from flowsheet.assemble.catalog import Catalog, MediumInfo, Selection
from flowsheet.declare.signals import Signal

T = TypeVar("T")
_MOST_CACHED = 256


@dataclass(frozen=True, eq=False)
class LimitConstraint:
    """A limit on some values: `sign * (value - limit)` must not be negative. Both are places in the table."""

    message: str
    advice: str
    values: np.ndarray
    limits: np.ndarray
    sign: int
    declared: bool = False
    warn: bool = False


@dataclass(frozen=True, eq=False)
class Ledger:
    """What the mass balance knows of one unit: its ports and, if it holds water, the places of its terms."""

    name: str
    inlets: list[str]
    outlets: list[str]
    mixture: MediumInfo | None = None
    terms: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Symbols:
    """The DAE `x' = ode, 0 = alg`, with the table of `values` and the declared `start`, all in `t, x, z, p`."""

    t: Any
    x: Any
    z: Any
    p: Any
    ode: Any
    alg: Any
    values: Any
    start: Any

    @property
    def inputs(self) -> list[Any]:
        return [self.t, self.x, self.z, self.p]

    def __reduce__(self) -> tuple[Any, ...]:
        # Bare symbols do not pickle, but functions do.
        return _restore, (ca.Function("system", self.inputs, [self.ode, self.alg, self.values, self.start]),)


def _restore(function: Any) -> Symbols:
    inputs = function.sx_in()
    return Symbols(*inputs, *function.call(inputs))


def read(selection: Selection, table: Any) -> Any:
    """The symbolic column that a selection stands for."""
    columns = []
    for indices, weights in selection.blocks:
        column = table[indices.T.ravel().tolist(), :]
        columns.append(column if weights is None else ca.reshape(column, *indices.shape) @ table[weights.tolist(), :])
    return ca.vertcat(*columns)


@dataclass(eq=False)
class System:
    """Everything that solvers, results and studies need of a plant. It holds none of the user's objects."""

    symbols: Symbols
    catalog: Catalog
    states: np.ndarray
    """The places in the table of x, as `algebraics` has those of z, and `parameter_indices` those of p."""
    algebraics: np.ndarray
    parameter_indices: np.ndarray
    defaults: list[float | Signal]
    """The declared value of each element of p."""
    guesses: np.ndarray
    """For each element of z: where the search for it begins, and its lower and upper bound."""
    algebraic_names: list[str]
    algebraic_sources: list[str]
    """Where each row of `alg` was written."""
    bounds: list[LimitConstraint]
    ledgers: list[Ledger]
    followers: dict[str, str]
    """The variable that each connected input follows."""
    graph: "nx.MultiDiGraph[str]"
    """The units by full name, nested ones too, each with its `type` and `doc`; edges as in a flowsheet's graph."""
    table_readers: dict[str, Any] = field(default_factory=dict)
    """For the units that have one, what turns a table of measurements into their inputs."""
    _cache: dict[Hashable, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": {}}

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Build something once for this system. What has lain unused longest makes room."""
        value = self._cache.pop(key) if key in self._cache else build()
        self._cache[key] = value
        if len(self._cache) > _MOST_CACHED:
            self._cache.pop(next(iter(self._cache)), None)
        return value

    @cached_property
    def _slots(self) -> dict[str, np.ndarray]:
        slots = {}
        for vector, places in (("x", self.states), ("z", self.algebraics), ("p", self.parameter_indices)):
            slots[vector] = np.full(self.symbols.values.numel(), -1)
            slots[vector][places] = np.arange(len(places))
        return slots

    def vector_indices(self, vector: str, places: Any) -> np.ndarray:
        """Where places of the table lie in "x", "z" or "p"; -1 for those that do not."""
        return self._slots[vector][places]

    def expression(self, name: object) -> Any:
        """Any named value as a symbolic column in t, x, z and p."""
        return read(self.catalog.select(name), self.symbols.values)

    def at(self, places: np.ndarray) -> Any:
        """Places of the table as a symbolic column in t, x, z and p."""
        return self.symbols.values[places.tolist(), :] if len(places) else ca.SX(0, 1)

    def names(self, vector: str) -> list[str]:
        """The name of each element of "x", "z" or "p"."""
        if vector == "z":
            return self.algebraic_names
        names = [""] * len(self.states if vector == "x" else self.parameter_indices)
        for entry in self.catalog.entries.values():
            slots = self.vector_indices(vector, entry.indices)
            species = [f".{name}" for name in entry.mixture.species] if entry.mixture else [""]
            for row, column in zip(*np.nonzero(slots >= 0), strict=True):
                names[slots[row, column]] = entry.name + species[column] + (f"[{row}]" if entry.vector else "")
        return names
