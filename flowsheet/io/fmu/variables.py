"""The variables that an FMU shows its importer."""

from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Literal

import numpy as np

from flowsheet.assemble.catalog import Selection
from flowsheet.assemble.readout import Readout
from flowsheet.assemble.system import System
from flowsheet.codegen.slicing import find_dependent
from flowsheet.declare.values import Domain, is_sequence
from flowsheet.errors import FlowsheetError, listing
from flowsheet.results.features import boundary
from flowsheet.results.table import scalar_names
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.overrides import resolve
from flowsheet.scenario.patterns import match_readable, match_settable
from flowsheet.typing import FloatArray, IndexArray, Name

Names = Name | Iterable[Name]


@dataclass(frozen=True)
class Variable:
    """One real number. Its `reference` is 1 more than its place in p, and those of the outputs follow."""

    name: str
    causality: Literal["input", "output", "parameter"]
    reference: int
    domain: Domain
    doc: str
    start: float | None = None
    reads: tuple[int, ...] = ()
    """For an output, the references of the inputs that it follows at once."""


@dataclass(frozen=True, eq=False)
class Interface:
    """All variables of an FMU, with what works out its outputs."""

    inputs: list[Variable]
    outputs: list[Variable]
    parameters: list[Variable]
    readout: Readout

    @property
    def input_slots(self) -> IndexArray:
        """The elements of p that are inputs."""
        return np.array([variable.reference - 1 for variable in self.inputs], dtype=int)


def describe_interface(system: System, given: Inputs, p: FloatArray, inputs: Names, outputs: Names | None) -> Interface:
    """Return the variables for a user's names. All other constants of p are parameters, which start as in `p`."""
    by_slot: dict[int, Variable] = {}
    for selection in _select(system, inputs, match_settable):
        for name in scalar_names(selection):
            slot = _find_slot(system, name, given)
            if slot in by_slot:
                raise FlowsheetError(f"inputs has {by_slot[slot].name} twice, the second time as {name}. Keep one.")
            by_slot[slot] = _settable(system.catalog.select(name), "input", slot, p)
    chosen = _select(system, boundary(system)[1] if outputs is None else outputs, match_readable)
    names = list(dict.fromkeys(name for selection in chosen for name in scalar_names(selection)))
    if not names:
        raise FlowsheetError("An FMU needs at least one output. Name some results, such as outputs=['tank.S_NH'].")
    if both := [variable.name for variable in by_slot.values() if variable.name in names]:
        raise FlowsheetError(f"{listing(both)} cannot be an input and an output of one FMU. Take it out of outputs.")
    readout = system.readout(*names)
    direct = _find_feedthrough(system, readout, list(by_slot))
    results = []
    for number, name in enumerate(names):
        selection = system.catalog.select(name)
        domain = Domain(selection.domain.unit)
        results.append(Variable(name, "output", 1 + len(p) + number, domain, selection.doc, reads=direct[number]))
    taken = set(names)
    parameters = [
        _settable(system.catalog.select(name), "parameter", slot, p)
        for slot, name in enumerate(system.names("p"))
        if slot not in by_slot and slot not in given.signals and name not in taken
    ]
    return Interface(list(by_slot.values()), results, parameters, readout)


def _select(system: System, names: Names, expand: Callable[[System, object], list[str]]) -> list[Selection]:
    listed = list(names) if isinstance(names, Set | Mapping) or is_sequence(names) else [names]  # type: ignore[arg-type]
    return [system.catalog.select(match) for name in listed for match in expand(system, name)]


def _find_slot(system: System, name: str, given: Inputs) -> int:
    selection = system.catalog.select(name)
    if selection.entry.kind not in ("parameter", "input"):
        raise FlowsheetError(f"{name} is a state or a result, so it cannot be an input of an FMU. Put it in outputs.")
    slot = int(system.vector_indices("p", selection.indices[0]))
    if slot < 0:
        # This raises, and says what the input follows.
        resolve(system, {name: min(max(1.0, selection.domain.bounds[0]), selection.domain.bounds[1])}, given)
    return slot


def _settable(selection: Selection, causality: Literal["input", "parameter"], slot: int, p: FloatArray) -> Variable:
    return Variable(selection.name, causality, 1 + slot, selection.domain, selection.doc, float(p[slot]))


def _find_feedthrough(system: System, outputs: Readout, slots: list[int]) -> list[tuple[int, ...]]:
    """Return for each output the references of the inputs that move it at once, by way of z too."""
    program = system.program(outputs)
    residuals = system.program(system.residuals) if len(system.algebraics) else None
    first_algebraic = 1 + len(system.states)
    first_parameter = first_algebraic + len(system.algebraics)
    reached = np.zeros((len(outputs), len(slots)), dtype=bool)
    for column, slot in enumerate(slots):
        moved = np.arange(program.arguments) == first_parameter + slot
        if residuals is not None and find_dependent(residuals, moved)[residuals.results].any():
            moved[first_algebraic:first_parameter] = True
        reached[:, column] = find_dependent(program, moved)[program.results]
    return [tuple(1 + slots[column] for column in np.flatnonzero(row)) for row in reached]
