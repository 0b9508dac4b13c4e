"""The values of all parameters and inputs for one run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.assemble.system import System
from flowsheet.declare.signals import Sampled, Signal
from flowsheet.errors import FlowsheetError, listing, warn
from flowsheet.scenario.columns import by_input


@dataclass(frozen=True, eq=False)
class Inputs:
    """The vector p over time: `constants`, but for the elements that follow `signals`."""

    constants: np.ndarray
    signals: dict[int, Signal]
    changed: dict[str, Any]
    """What the user gave in place of the declared values, by name."""

    def at(self, times: np.ndarray, slots: np.ndarray | None = None) -> np.ndarray:
        """Times by elements of p, or by those in `slots`."""
        slots = np.arange(len(self.constants)) if slots is None else slots
        values = np.tile(self.constants[slots], (len(times), 1))
        for column in np.flatnonzero(np.isnan(self.constants[slots])):
            values[:, column] = self.signals[slots[column]].at(times)
        return values

    def resting(self, time: float) -> "Inputs":
        """The same with each signal held, as a steady state needs."""
        constants = self.constants.copy()
        for slot, signal in self.signals.items():
            constants[slot] = signal.resting(time)
        return Inputs(constants, {}, self.changed)


def resolve(system: System, parameters: Mapping[Any, Any] | None, base: Inputs | None = None) -> Inputs:
    """Check the user's overrides, and lay them over `base` or the declared values."""
    if base is None:
        blank = Inputs(np.zeros(len(system.givens)), {}, {})
        base = system.cached("declared", lambda: _overlaid(blank, dict(enumerate(system.defaults)), {}))
    if parameters is None:
        return base
    if not isinstance(parameters, Mapping | pd.Series):
        raise FlowsheetError("parameters must be a dict by name, such as {'tank.kla': 180, 'feed': table}.")
    named = _by_name(system, dict(parameters.items()))
    values: dict[int, float | Signal] = {}
    for name, value in named.items():
        entry = system.catalog.select(name).entry
        if entry.kind not in ("parameter", "input"):
            cure = "Give its first value with start=" if entry.kind in ("state", "concentration") else "It is a result"
            raise FlowsheetError(f"{name} is neither a parameter nor an input. {cure}.")
        for place, item in system.catalog.spread(name, value):
            if (slot := int(system.slots("p", place))) < 0:
                source = next((s for t, s in system.followers.items() if place in system.catalog.select(t).indices), "")
                raise FlowsheetError(f"{name} follows {source}, so it cannot be set. Set what drives that.")
            values[slot] = item
    return _overlaid(base, values, named)


def _by_name(system: System, parameters: dict[Any, Any]) -> dict[str, Any]:
    """Open the tables and dicts that were given for whole units. A value given by its own name wins over those."""
    opened: dict[str, Any] = {}
    own = {}
    for name, value in parameters.items():
        if isinstance(value, pd.DataFrame):
            opened |= by_input(system, str(name), value, parameters)
        elif isinstance(value, Mapping) and system.catalog.find(name) is None:
            opened |= _by_name(system, {f"{name}.{key}": item for key, item in value.items()})
        else:
            own[str(name)] = value
    return {name: value for name, value in opened.items() if name not in own} | own


def _overlaid(base: Inputs, values: dict[int, float | Signal], named: dict[str, Any]) -> Inputs:
    constants, signals = base.constants.copy(), dict(base.signals)
    for slot, value in values.items():
        signals.pop(slot, None)
        if isinstance(value, Sampled) and np.ptp(value.values) == 0:
            value = float(value.values[0])
        if isinstance(value, Signal):
            constants[slot], signals[slot] = np.nan, value
        else:
            constants[slot] = value
    return Inputs(constants, dict(sorted(signals.items())), base.changed | named)


class Course:
    """The signals of a run as straight pieces. Piece k begins at `knots[k]` with `values[k]` and `slopes[k]`."""

    def __init__(self, system: System, inputs: Inputs, start: float, end: float) -> None:
        self.inputs, self.slots = inputs, np.array(list(inputs.signals), dtype=int)
        bends, jumps, onsets = [np.array([start, end])], [np.empty(0)], [np.empty(0)]
        for slot, signal in inputs.signals.items():
            times, values = signal.samples(start, end)
            if not isinstance(signal, Sampled):
                name = system.catalog.describe(int(system.givens[slot]))
                system.catalog.select(name).domain.check(values, name, times)
            if signal.held:
                times = times[1:][np.diff(values) != 0]
                jumps.append(times[(times > start) & (times <= end)])
            onsets.append(_onsets(times, None if signal.held else values, start, end))
            if not np.array_equal(times := times[(times > start) & (times < end)], bends[-1]):
                bends.append(times)
        self.knots, self.jumps = np.unique(np.concatenate(bends)), np.unique(np.concatenate(jumps))
        self.onsets = np.unique(np.concatenate(onsets))
        """Where something begins after a calm. A multistep method trusts the calm too much, and must start afresh."""
        self.values = inputs.at(self.knots, self.slots)
        self.slopes = np.zeros_like(self.values)
        self.slopes[:-1] = np.diff(self.values, axis=0) / np.diff(self.knots)[:, None]
        self.slopes[:, [signal.held for signal in inputs.signals.values()]] = 0

    def piece(self, times: Any) -> np.ndarray:
        """The piece that holds from each time on."""
        return np.maximum(np.searchsorted(self.knots, times, side="right") - 1, 0)

    def at(self, times: np.ndarray, slots: np.ndarray | None = None) -> np.ndarray:
        """As `Inputs.at`, but quicker."""
        constants = self.inputs.constants if slots is None else self.inputs.constants[slots]
        values = np.repeat(constants[None, :], len(times), axis=0)
        varying = np.flatnonzero(np.isnan(constants))
        if len(varying):
            piece = self.piece(times)
            course = self.values[piece] + self.slopes[piece] * (times - self.knots[piece])[:, None]
            values[:, varying] = course if slots is None else course[:, np.searchsorted(self.slots, slots[varying])]
        return values


def _onsets(times: np.ndarray, values: np.ndarray | None, start: float, end: float) -> np.ndarray:
    """The samples that follow a far longer interval or a straight line, and the corners that stand out."""
    if len(times) < 2:
        return times[:0]
    gaps = np.diff(times, prepend=min(start, times[0]))
    sudden = gaps[:-1] > 8 * gaps[1:]
    if values is not None:
        slopes = np.diff(values) / gaps[1:]
        bends = np.abs(np.diff(slopes, prepend=0.0))
        sudden |= bends > 1000 * np.convolve(bends, [0, 1, 1, 1, 1])[: len(bends)] + 1e-6 * np.abs(slopes)
        # At the tip of a symmetric spike, the error estimate of BDF can be zero by coincidence.
        sudden |= bends > (100 * np.quantile(bends, 0.9) if len(bends) > 30 else 1e-6 * np.abs(slopes))
    return times[:-1][sudden & (times[:-1] > start) & (times[:-1] < end)]


def warn_beyond_data(system: System, inputs: Inputs, start: float, end: float) -> None:
    """Say so if a run leaves the time that its series cover."""
    short = {slot: s for slot, s in inputs.signals.items() if start < s.span[0] or end > s.span[1]}
    if short:
        names = listing((system.catalog.describe(int(system.givens[slot])) for slot in short), 3)
        times = next(iter(short.values())).samples(*next(iter(short.values())).span)[0]
        warn(
            f"The run ({start:g} to {end:g} d) goes beyond the data for {names} ({times[0]:g} to {times[-1]:g} d). "
            "The nearest value is held there. To repeat the data, use fs.periodic."
        )
