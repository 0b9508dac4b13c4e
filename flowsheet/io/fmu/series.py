"""The time series that travel within an FMU."""

import numpy as np

from flowsheet.assemble.system import System
from flowsheet.codegen.runtime import Struct
from flowsheet.declare.signals import Sampled, Signal
from flowsheet.errors import FlowsheetError
from flowsheet.typing import FloatArray

_USUAL_DAYS = 365.0
_USUAL_SAMPLES = 500_000
"""By default, endless signals are stored for `_USUAL_DAYS`, or until they have this many samples between them: 8 MB."""
_MOST_SAMPLES = 5_000_000
"""More samples than this would take the compiler gigabytes."""


def choose_horizon(system: System, signals: dict[int, Signal], start: float) -> float:
    """Return the day until which signals that are not tables are stored, if the user names none."""
    endless = [signal for signal in signals.values() if not isinstance(signal, Sampled)]
    daily = sum(len(signal.samples(start, start + 1)[0]) for signal in endless)
    return start + max(min(_USUAL_DAYS, _USUAL_SAMPLES // max(daily, 1)), usual_length(system))


def usual_length(system: System) -> float:
    """Return the days for which the plant says that it is run, or else one."""
    return float((system.graph.graph.get("period") or (1.0,))[0])


def store_series(system: System, signals: dict[int, Signal], first: float, last: float) -> list[Struct]:
    """Return an `fs_series` for each signal. A table is stored whole, and any other signal from `first` to `last`."""
    stored = []
    count = 0
    for slot, signal in signals.items():
        name = system.catalog.describe(int(system.parameter_indices[slot]))
        if isinstance(signal, Sampled):
            stored.append(_store_table(signal))
        else:
            times, values = signal.samples(first, last)
            system.catalog.select(name).domain.check(values, name, times)
            stored.append(_store(times, values, signal.held, first=first, last=last, is_excerpt=True))
        count += stored[-1].count
        if count > _MOST_SAMPLES:
            raise FlowsheetError(
                f"With {name}, the plant's time series have more than the {_MOST_SAMPLES:,} samples that an FMU can "
                "hold. Name it among the inputs, so that the importer gives it, or export a shorter time."
            )
    return stored


def _store_table(table: Sampled) -> Struct:
    times = table.times
    values = table.values
    if table.period is not None:
        times = np.append(times, times[0] + table.period)
        values = np.append(values, values[0])
    return _store(times, values, table.held, period=table.period or 0.0, first=table.span[0], last=table.span[1])


def _store(times: FloatArray, values: FloatArray, held: bool, **fields: float) -> Struct:
    """Return an `fs_series` without the samples at which nothing changes, since the solver stops at each."""
    changes = np.diff(values) != 0
    kept = np.ones(len(times), dtype=bool)
    kept[1:-1] = changes[:-1] if held else changes[:-1] | changes[1:]
    return Struct("fs_series", count=int(kept.sum()), held=held, times=times[kept], values=values[kept], **fields)
