"""What a study varies: parameters, inputs, start values, and the pieces of schedules."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from flowsheet.assemble.system import System
from flowsheet.declare.signals import Sampled, Signal, days
from flowsheet.declare.values import Domain, is_sequence
from flowsheet.errors import FlowsheetError, hint
from flowsheet.results.table import scalar_names
from flowsheet.scenario.inputs import Inputs
from flowsheet.scenario.overrides import resolve
from flowsheet.units import magnitude

MOST_PIECES = 2000


class Schedule:
    """An input that `fs.optimize` sets piece by piece, each piece constant and between `lower` and `upper`.

    A piece begins `every` so often, or `at` given times. With a `period`, the same pieces repeat.
    """

    def __init__(
        self, lower: Any, upper: Any, *, every: float | str | None = None, at: Any = None, period: Any = None
    ) -> None:
        if (every is None) == (at is None):
            raise FlowsheetError("A Schedule takes one of every= (such as '1 h') and at= (the times of its pieces).")
        if at is not None and not is_sequence(at):
            raise FlowsheetError("at must list the times at which the pieces begin, such as ['0 h', '6 h', '22 h'].")
        self.lower, self.upper = lower, upper
        self.every = None if every is None else Domain("d", above=0).number(every, "every")
        self.at = None if at is None else days(at, "at")
        self.period = None if period is None else Domain("d", above=0).number(period, "period")

    def _pieces(self, name: str, start: float, end: float) -> Sampled:
        """The number of the piece that holds at each time."""
        if self.at is None:
            length = (end - start if self.period is None else self.period) / float(self.every or 1)
            begins = start + float(self.every or 1) * np.arange(min(math.ceil(length - 1e-9), MOST_PIECES + 1))
        elif self.period is None:
            begins = self.at[(self.at < end) & (np.append(self.at[1:], np.inf) > start)]
        else:
            begins = self.at
        if not 0 < len(begins) <= MOST_PIECES:
            raise FlowsheetError(f"The schedule of {name} must have 1 to {MOST_PIECES} pieces within the run.")
        if self.period is not None and begins[-1] - begins[0] >= self.period * (1 - 1e-12):
            raise FlowsheetError(f"The schedule of {name} runs past its period of {self.period:g} d. Drop the rest.")
        return Sampled(begins, np.arange(len(begins), dtype=float), held=True, period=self.period)

    def __repr__(self) -> str:
        pieces = f"every {self.every:g} d" if self.at is None else f"in {len(self.at)} pieces"
        return f"<Schedule from {self.lower} to {self.upper}, {pieces}>"


@dataclass(frozen=True, eq=False)
class Unknown:
    """One number that a study varies. A "shift" is added to an input's series, and a "scale" multiplies it."""

    name: str
    kind: Literal["constant", "start", "shift", "scale", "piece"]
    slot: int
    """Its place in x if it is a start value, or else in p."""
    domain: Domain
    lower: float = -math.inf
    upper: float = math.inf
    pieces: Sampled | None = None
    piece: int = 0

    def size(self, value: float) -> float:
        """A typical change."""
        width = self.upper - self.lower
        if self.lower > 0:
            return abs(value)
        return max(abs(value), 1e-3 * width) if math.isfinite(width) else abs(value) or 1.0


def listed(names: Any, argument: str) -> list[Any]:
    """One name or several, as a list."""
    several = is_sequence(names) or isinstance(names, Mapping | set | type({}.keys()))
    if not (names := list(names) if several else [names]) or names[0] is None:
        raise FlowsheetError(f"{argument} needs at least one name, such as ['tank.kla'].")
    return names


def named(system: System, names: list[Any], inputs: Inputs, series: Literal["shift", "scale"]) -> list[Unknown]:
    """An unknown for each scalar within some names. An input that follows a series is moved as `series` says."""
    unknowns = []
    for name in names:
        selection = system.catalog.select(name)
        for element, place in zip(scalar_names(selection), selection.indices.tolist(), strict=True):
            domain = system.catalog.select(element).domain
            if (slot := int(system.vector_indices("x", place))) >= 0:
                domain = replace(domain, min=0) if selection.entry.kind == "concentration" else domain
                unknowns.append(Unknown(element, "start", slot, domain, *domain.bounds))
            elif (slot := int(system.vector_indices("p", place))) < 0:
                if selection.entry.kind == "input":
                    resolve(system, {element: 1.0})  # It says what this input follows.
                raise FlowsheetError(f"{name} is a result, so it cannot be varied. Name a parameter, input or state.")
            elif slot in inputs.signals:
                unknowns.append(Unknown(element, series, slot, domain))
            else:
                unknowns.append(Unknown(element, "constant", slot, domain, *domain.bounds))
    refuse_repeats(unknowns)
    return unknowns


def refuse_repeats(unknowns: list[Unknown]) -> None:
    seen: dict[Any, str] = {}
    for unknown in unknowns:
        if (key := (unknown.kind == "start", unknown.slot, unknown.piece)) in seen:
            raise FlowsheetError(f"{unknown.name} is varied twice, once as {seen[key]}. Name it once.")
        seen[key] = unknown.name


def limits(pair: Any, unit: str | None, name: str) -> tuple[float, float]:
    """A lower and an upper limit, either of which may be None."""
    if not is_sequence(pair) or len(pair) != 2:
        raise FlowsheetError(f"{name} needs a pair (lower, upper), with None for no limit, not {pair!r}.")
    lower, upper = (
        none if limit is None else magnitude(limit, unit, f"A limit of {name}")
        for limit, none in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if not lower <= upper:
        raise FlowsheetError(f"The limits of {name} are {lower:g} and {upper:g}. Give the lower one first.")
    return lower, upper


def bounded(system: System, ranges: Any, inputs: Inputs, argument: str, times: np.ndarray | None) -> list[Unknown]:
    """The unknowns of `{name: (lower, upper)}`, or of bare names, which keep their declared ranges."""
    unknowns = []
    for name in listed(ranges, argument):
        given = ranges[name] if isinstance(ranges, Mapping) else None
        schedule = given if isinstance(given, Schedule) else None
        pair = (schedule.lower, schedule.upper) if schedule else (None, None) if given is None else given
        for unknown in named(system, [name], inputs, "shift"):
            domain, (lower, upper) = unknown.domain, limits(pair, unknown.domain.unit, str(name))
            lower, upper = max(lower, domain.bounds[0]), min(upper, domain.bounds[1])
            if not lower < upper:
                valid = f" It must be {domain.describe()}." if domain.describe() else ""
                raise FlowsheetError(f"The limits leave {name} no room.{valid} To fix a value, use parameters=.")
            if lower == domain.above:
                lower += 1e-9 * min(upper - lower, 1.0)
            unknown = replace(unknown, lower=lower, upper=upper)
            if schedule is None and unknown.kind == "shift":
                raise FlowsheetError(
                    f"{unknown.name} follows a time series, so it has no one value to find. "
                    "Give it a number in parameters=, or in fs.optimize an fs.Schedule."
                )
            if schedule is None:
                unknowns.append(unknown)
            elif times is None:
                raise FlowsheetError(f"A Schedule for {name} needs fs.optimize over a run, with times=.")
            elif system.catalog.select(name).entry.kind != "input":
                raise FlowsheetError(f"{name} cannot follow a schedule: only an Input can. Give it (lower, upper).")
            else:
                pieces = schedule._pieces(unknown.name, times[0], times[-1])
                unknowns += [replace(unknown, kind="piece", pieces=pieces, piece=k) for k in range(len(pieces.times))]
    refuse_repeats(unknowns)
    return unknowns


def laid_over(base: Inputs, unknowns: list[Unknown], values: np.ndarray, schedules: bool = True) -> Inputs:
    """The inputs with the unknowns at some values."""
    constants, signals = base.constants.copy(), dict(base.signals)
    for index, (unknown, value) in enumerate(zip(unknowns, values, strict=True)):
        slot, pieces = unknown.slot, unknown.pieces
        if unknown.kind == "constant":
            constants[slot] = value
        elif unknown.kind in ("shift", "scale"):
            factor, offset = (1.0, value) if unknown.kind == "shift" else (value, 0.0)
            constants[slot] = constants[slot] * factor + offset
            if slot in signals and (factor, offset) != (1, 0):
                signals[slot] = _Moved(signals[slot], factor, offset)
        elif pieces is not None and schedules and unknown.piece == 0:
            held = values[index : index + len(pieces.times)].copy()
            constants[slot], signals[slot] = np.nan, Sampled(pieces.times, held, True, pieces.period)
    return Inputs(constants, dict(sorted(signals.items())), base.changed)


def by_name(unknowns: list[Unknown], values: np.ndarray) -> dict[str, Any]:
    """The values as users give them: a number, or for a schedule a Series of steps."""
    found: dict[str, Any] = {}
    for index, unknown in enumerate(unknowns):
        if (pieces := unknown.pieces) is None:
            found[unknown.name] = float(values[index])
        elif unknown.piece == 0:
            held = values[index : index + len(pieces.times)]
            found[unknown.name] = series = pd.Series(held, pd.Index(pieces.times, name="time"), name=unknown.name)
            series.attrs = {"held": True} | ({} if pieces.period is None else {"period": pieces.period})
    return found


def beginning(unknowns: list[Unknown], values: np.ndarray, guess: Any) -> np.ndarray:
    """Where a search begins: at the user's guesses by name, or else at `values`, and within the bounds."""
    if guess is not None and not isinstance(guess, Mapping | pd.Series):
        raise FlowsheetError("guess must be a dict by name, such as the .values of an earlier study.")
    values, guesses = values.copy(), {} if guess is None else {str(name): value for name, value in guess.items()}
    names = list(dict.fromkeys(unknown.name for unknown in unknowns))
    for name in guesses.keys() - set(names):
        raise FlowsheetError(f"guess names {name}, which is not varied. {hint(name, names)}")
    for index, unknown in enumerate(unknowns):
        if unknown.name in guesses:
            check = unknown.domain.number if unknown.pieces is None else unknown.domain.varying
            value = guesses[unknown.name] = check(guesses[unknown.name], f"The guess of {unknown.name}")
            values[index] = value_at_piece(value, unknown) if isinstance(value, Signal) else value
    return np.clip(values, *np.array([(unknown.lower, unknown.upper) for unknown in unknowns]).T)


def value_at_piece(signal: Signal, unknown: Unknown) -> float:
    """A signal's value just after a piece begins."""
    return float(signal.at(unknown.pieces.times[unknown.piece] + 1e-9)) if unknown.pieces else math.nan


class _Moved(Signal):
    def __init__(self, signal: Signal, factor: float, offset: float) -> None:
        self.signal, self.factor, self.offset = signal, factor, offset
        self.held, self.span = signal.held, signal.span

    def samples(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        times, values = self.signal.samples(start, end)
        return times, values * self.factor + self.offset

    def resting(self, time: float) -> float:
        return self.signal.resting(time) * self.factor + self.offset
