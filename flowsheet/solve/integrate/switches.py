"""The comparisons and roundings in a plant's equations and conditions, which a run must not step over."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import System
from flowsheet.declare.equations import elements
from flowsheet.typing import BoolArray, IndexArray

KINKS = {ca.OP_FMIN, ca.OP_FMAX, ca.OP_FABS}
COMPARISONS = {ca.OP_LT, ca.OP_LE, ca.OP_SIGN, ca.OP_COPYSIGN}
ROUNDINGS = {ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER}
_SWITCHES = KINKS | COMPARISONS | ROUNDINGS
MOST_WATCHED_KINKS = 8
"""Up to this many kinks on the states are watched like comparisons, since `fmax(level - crest, 0)` opens a window too.

More would cost as much as the equations, and a plant that has them seldom takes steps long enough to pass one over.
"""


@dataclass(frozen=True, eq=False)
class SwitchSet:
    """Some switches, as symbolic columns in t, x, z and p.

    `sides` is constant between flips. For a comparison, `gaps` passes through zero at a flip. For a rounding it is
    the number that is rounded.
    """

    sides: ca.SX
    gaps: ca.SX
    rounds: BoolArray
    """Which are roundings."""
    kinks: BoolArray
    """Which are a minimum, a maximum or an absolute value, and so cannot make anything jump."""

    def __len__(self) -> int:
        return len(self.rounds)

    def __getitem__(self, chosen: BoolArray) -> "SwitchSet":
        rows = np.flatnonzero(chosen)
        return SwitchSet(rows_of(self.sides, rows), rows_of(self.gaps, rows), self.rounds[rows], self.kinks[rows])

    def __add__(self, other: "SwitchSet") -> "SwitchSet":
        return SwitchSet(
            ca.vertcat(self.sides, other.sides),
            ca.vertcat(self.gaps, other.gaps),
            np.concatenate([self.rounds, other.rounds]),
            np.concatenate([self.kinks, other.kinks]),
        )

    def reading(self, symbols: ca.SX) -> BoolArray:
        """Return which of them depend on any of some symbols."""
        if not len(self) or not symbols.numel():
            return np.zeros(len(self), dtype=bool)
        return np.array(ca.which_depends(self.gaps, symbols, 1, True), dtype=bool)


def find_switches(system: System, expressions: ca.SX) -> SwitchSet:
    """Return the switches within some expressions in t, x, z and p."""
    function = ca.Function("searched", system.symbols.inputs, [ca.densify(expressions)])
    nodes = [node for node in elements(function.instructions_sx()) if node.op() in _SWITCHES]
    pairs = [side_and_gap(node) for node in nodes]
    return SwitchSet(
        ca.vertcat(ca.SX(0, 1), *(side for side, _ in pairs)),
        ca.vertcat(ca.SX(0, 1), *(gap for _, gap in pairs)),
        np.array([node.op() in ROUNDINGS for node in nodes], dtype=bool),
        np.array([node.op() in KINKS for node in nodes], dtype=bool),
    )


def side_and_gap(node: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Return the side and the gap of one switching operation, as `SwitchSet` defines them."""
    operation = node.op()
    first = node.dep(0)
    if operation in (ca.OP_FLOOR, ca.OP_CEIL):
        return node, first
    if operation in (ca.OP_SIGN, ca.OP_FABS):
        return first > 0, first
    second = node.dep(1)
    if operation in (ca.OP_FMOD, ca.OP_REMAINDER):
        # Worked out from the remainder itself, so that both flip at the very same number.
        return ca.floor((first - node) / second + 0.5), first / second
    if operation == ca.OP_COPYSIGN:
        return second < 0, -second
    return (first < second if operation in KINKS else node), second - first


class Switches:
    """The switches of a system, by how their flips are found.

    Those that read only the time and the inputs are `scheduled`: their flips are known before the run. The others
    are looked for along the solution. Of these, `in_conditions` decide events, and `in_equations` may make a rate jump.
    """

    def __init__(self, system: System) -> None:
        symbols = system.symbols
        unknowns = ca.vertcat(symbols.x, symbols.z)
        conditions = find_switches(system, system.at(np.array([event.holds for event in system.events], dtype=int)))
        equations = find_switches(system, ca.vertcat(symbols.ode, symbols.alg))
        both = conditions + equations
        self.scheduled = both[~both.reading(unknowns)]
        self._system = system

        # Discrete values change only at events, where the solver starts afresh in any case.
        moving = ca.vertcat(symbols.t, rows_of(symbols.x, np.flatnonzero(~system.discrete)), symbols.z, symbols.p)
        self.in_conditions = conditions[conditions.reading(unknowns) & conditions.reading(moving) & ~conditions.kinks]
        located = equations.reading(unknowns) & equations.reading(moving) & ~equations.kinks
        kinks = equations.reading(unknowns) & equations.reading(moving) & equations.kinks
        if kinks.sum() <= MOST_WATCHED_KINKS:
            located |= kinks
        self.in_equations = equations[located & ~_cut_off_at_zero(system, equations)]

    @staticmethod
    def of(system: System) -> "Switches":
        """Return the switches of a system, which are searched for once."""
        return system.cached("switches", lambda: Switches(system))

    @cached_property
    def reads_time(self) -> bool:
        """Whether some switch other than a kink depends on the time itself."""
        every = self.scheduled + self.in_conditions + self.in_equations
        return bool((every.reading(self._system.symbols.t) & ~every.kinks).any())

    @cached_property
    def repeats(self) -> bool:
        """Whether the plant keeps a timetable: it rounds the time, or an event compares it with a state."""
        time = self._system.symbols.t
        return bool(
            (self.scheduled.reading(time) & self.scheduled.rounds).any() or self.in_conditions.reading(time).any()
        )


def concentration_indices(system: System, profiles: bool = True) -> IndexArray:
    """Return the elements of x that are concentrations, with or without those in the cells of `profiles`."""

    def find() -> IndexArray:
        arrays = [array for array in system.catalog.arrays() if array.entry.kind == "concentration"]
        arrays = [array for array in arrays if profiles or not array.entry.vector]
        indices = np.concatenate([np.empty(0, dtype=int), *(array.indices.ravel() for array in arrays)])
        return np.sort(system.vector_indices("x", indices))

    return system.cached(("concentration indices", profiles), find)


def _cut_off_at_zero(system: System, switches: SwitchSet) -> BoolArray:
    """Return which switches ask whether a concentration is at least zero. Only the solver's error flips those."""
    concentrations = ca.vertsplit(rows_of(system.symbols.x, concentration_indices(system)))
    known = {symbol.element_hash() for symbol in concentrations if not symbol.is_empty()}
    pairs = zip(ca.vertsplit(switches.sides), ca.vertsplit(switches.gaps), strict=True)
    return np.array([side.is_op(ca.OP_LE) and gap.element_hash() in known for side, gap in pairs], dtype=bool)
