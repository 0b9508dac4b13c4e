"""How well a plant does, and at what cost.

The measures are those of Alex et al., "Benchmark Simulation Model no. 1", for any plant. Each takes a run or a steady
state. Over a run, values are joined by straight lines between the reported times, so report often enough to show the
quickest change that matters. `between=(start, end)` judges a part of a run.

The means also take the symbolic result of `fs.optimize` and of `steady_state(specify=)`, as in
`lambda r: sludge_age(r, ["sludge", "effluent"])`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

import flowsheet as fs

__all__ = [
    "POLLUTION_WEIGHTS",
    "aeration_energy",
    "count_above",
    "effluent_quality",
    "flow_average",
    "mixing_energy",
    "operating_cost",
    "percentile",
    "pumping_energy",
    "sludge_age",
    "sludge_production",
    "time_above",
    "time_average",
]

Solution = fs.Result | fs.SteadyState | fs.Reader
Window = tuple[float | str, float | str] | None
Names = Iterable[Any] | str

POLLUTION_WEIGHTS: Mapping[str, float] = MappingProxyType({"TSS": 2, "COD": 1, "TKN": 30, "S_NO": 10, "BOD5": 2})
"""Pollution units per gram, in the effluent quality index."""


class _Record:
    """Values over the window that is judged. A steady state counts as one day without change."""

    def __init__(self, result: Solution, between: Window) -> None:
        if isinstance(result, fs.Reader):
            raise fs.FlowsheetError(
                "Percentiles and spells have no useful derivative, so they cannot be specified or optimised. "
                "Limit the value itself, or one of its means."
            )
        if not isinstance(result, fs.Result | fs.SteadyState):
            raise fs.FlowsheetError(f"A measure takes a result or a steady state, not a {type(result).__name__}.")
        self.result: Any = result
        self._read = cache(result.__getitem__)
        self._inventory: Callable[[str], Any] = cache(result.inventory)
        self._reported = self.times = result.times if isinstance(result, fs.Result) else np.array([0.0, 1.0])
        if len(self.times) < 2:
            raise fs.FlowsheetError("A measure over time needs a run with at least two reported times.")
        if between is not None and isinstance(result, fs.Result):
            if not isinstance(between, tuple | list) or len(between) != 2:
                raise fs.FlowsheetError(f"between is a start and an end, such as (7, 14), not {between!r}.")
            start, end = (fs.magnitude(time, "d", "between") for time in between)
            first, last = self.times[[0, -1]]
            if not first - 1e-6 <= start < end <= last + 1e-6:
                raise fs.FlowsheetError(
                    f"between ({start:g} to {end:g} d) must rise, and lie within the run ({first:g} to {last:g} d)."
                )
            self.times = np.concatenate([[start], self.times[(self.times > start) & (self.times < end)], [end]])
        self.widths, self.duration = np.diff(self.times), float(self.times[-1] - self.times[0])

    def __getitem__(self, name: Any) -> np.ndarray:
        if not self._is_scalar(name):
            raise fs.FlowsheetError(f"{name} has several values. Name one: a species, the flow, or a cell as in [0].")
        return self._cut(self._read(str(name)))

    def _cut(self, values: Any) -> np.ndarray:
        return np.interp(self.times, self._reported, np.broadcast_to(values, self._reported.shape))

    def held(self, quantity: str, units: Names | None) -> np.ndarray:
        """What some units store together. A nested flowsheet stands for all of its units."""
        stored = self._inventory(quantity)
        holders = list(stored.keys())
        if units is not None:
            within = {unit: [h for h in holders if f"{h}.".startswith(f"{unit}.")] for unit in _listed(units)}
            for unit in (unit for unit, found in within.items() if not found):
                raise fs.FlowsheetError(f"{unit} is no unit that holds {quantity}. Choose from {', '.join(holders)}.")
            holders = sorted({holder for found in within.values() for holder in found})
        return self._cut(sum(stored[holder] for holder in holders))

    def port(self, stream: Any) -> str:
        """A stream's name. A sink stands for its inlet, and a source for its outlet."""
        if f"{stream}.load" in self.result:
            return str(stream)
        ports = [f"{stream}.{port}" for port in ("inlet", "outlet") if f"{stream}.{port}.load" in self.result]
        if len(ports) != 1:
            self.result.unit(ports[0] if ports else f"{stream}.flow")  # Gives the nearest names for a misspelt one.
            raise fs.FlowsheetError(f"{stream} is not one stream. Name a sink, or a port such as settler.outlet.")
        return ports[0]

    def load(self, streams: Names, quantity: str) -> float:
        """The mean load of some streams together, in g/d."""
        ports = map(self.port, _listed(streams))
        return sum(self.mean(self[f"{port}.flow"] * self[f"{port}.{quantity}"]) for port in ports)

    def zones(self, tanks: Names | None) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each aerated volume: its unit, its m3 and its kla. A unit may have several compartments."""
        for tank in filter(self._is_tank, self._inventory("water").keys()) if tanks is None else _listed(tanks):
            water, count = self.held("water", tank), 0
            while f"{tank}.c{count + 1}" in self.result and f"{tank}.kla" in self.result:
                count += 1
            for number in range(1, max(count, 1) + 1):
                volume, kla = f"{tank}.V{number}", f"{tank}.kla{number}"
                yield (
                    tank,
                    self[volume] if count and volume in self.result else water / max(count, 1),
                    self[kla if count and kla in self.result else f"{tank}.kla"],
                )

    def _is_tank(self, unit: str) -> bool:
        """A sewer has a kla too, but along its length, and for free."""
        return f"{unit}.saturation" in self.result and f"{unit}.kla" in self.result and self._is_scalar(f"{unit}.kla")

    def _is_scalar(self, name: Any) -> bool:
        return np.ndim(self._read(str(name))) == isinstance(self.result, fs.Result)

    def mean(self, values: np.ndarray) -> float:
        return float(self.widths @ (values[:-1] + values[1:]) / 2 / self.duration)

    def rise(self, values: np.ndarray) -> float:
        """The mean rate of change, per day."""
        return float(values[-1] - values[0]) / self.duration

    def mean_while_below(self, values: np.ndarray, switch: np.ndarray, limit: float) -> float:
        """The mean of values that count as zero unless `switch` is below a limit."""
        return float(self.above(-switch, -limit) @ (values[:-1] + values[1:]) / 2 / self.duration)

    def labels(self, port: str) -> list[str]:
        """The flow, the species and the composites of a stream."""
        return list(self._read(port).keys())

    def above(self, values: np.ndarray, limit: float) -> np.ndarray:
        """The time in each interval for which the values are above a limit."""
        top, rise = np.maximum(values[:-1], values[1:]), np.abs(np.diff(values))
        share = np.divide(top - limit, rise, out=1.0 * (top > limit), where=rise > 0)
        return self.widths * np.clip(share, 0, 1)


class _SymbolicRecord(_Record):
    """The same for the symbols of a study, whose means are those of its whole run."""

    def __init__(self, result: fs.Reader, between: Window) -> None:
        if between is not None and not result.steady:
            raise fs.FlowsheetError("A study judges its whole run, so leave between= out. Choose its times= instead.")
        self.result = result
        self._read = cache(result.__getitem__)
        self._inventory = cache(result.inventory)

    def _cut(self, values: Any) -> Any:
        return values

    def _is_scalar(self, name: Any) -> bool:
        return self._read(str(name)).is_scalar()

    def mean(self, values: Any) -> Any:
        return self.result.mean(values)

    def rise(self, values: Any) -> float:
        if not self.result.steady:
            raise fs.FlowsheetError(
                "A study over a run cannot count the solids that build up. Use r.mean('sludge.inlet.load.TSS')."
            )
        return 0.0

    def mean_while_below(self, values: Any, switch: Any, limit: float) -> Any:
        return self.mean(values * (switch < limit))

    def labels(self, port: str) -> list[str]:
        return self.result.labels(port)


def _record(result: Solution, between: Window) -> _Record:
    return _SymbolicRecord(result, between) if isinstance(result, fs.Reader) else _Record(result, between)


def _listed(names: Any) -> list[str]:
    try:
        return [names] if isinstance(names, str) else [str(name) for name in names]
    except TypeError:  # One reference, as `plant.add` returns.
        return [str(names)]


def _number(value: Any, unit: str | None, name: str) -> float:
    number = fs.magnitude(value, unit, name)
    if not np.isfinite(number):
        raise fs.FlowsheetError(f"{name} must be finite, not {value!r}.")
    return number


def time_average(result: Solution, name: Any, *, between: Window = None) -> float:
    """The mean of any value over time."""
    record = _record(result, between)
    return record.mean(record[name])


def flow_average(result: Solution, stream: Any, *, between: Window = None) -> pd.Series:
    """A stream's mean flow, and each species and composite weighted by flow: what a composite sample holds."""
    record = _record(result, between)
    port = record.port(stream)
    flow = record[f"{port}.flow"]
    mean = record.mean(flow)
    if not isinstance(mean, ca.SX) and mean == 0:
        raise fs.FlowsheetError(f"Nothing flows through {port}, so it has no average by flow. Use time_average.")
    averages = {name: record.mean(flow * record[f"{port}.{name}"]) / mean for name in record.labels(port)}
    averages["flow"] = mean
    return pd.Series(np.fromiter(averages.values(), object), list(averages), name=port).infer_objects()


def percentile(result: Solution, name: Any, percent: float, *, between: Window = None) -> float:
    """The level that a value stays at or below for `percent` of the time."""
    record, percent = _Record(result, between), _number(percent, "percent", "percent")
    if not 0 <= percent <= 100:
        raise fs.FlowsheetError(f"percent must lie between 0 and 100, not {percent:g}.")
    values = record[name]
    low, high = float(values.min()), float(values.max())
    for _ in range(60):
        middle = (low + high) / 2
        too_low = record.above(values, middle).sum() > (1 - percent / 100) * record.widths.sum() * (1 + 1e-14)
        low, high = (middle, high) if too_low else (low, middle)
    return high


def time_above(result: Solution, name: Any, limit: float | str, *, between: Window = None) -> float:
    """The share of the time, from 0 to 1, for which a value is above a limit."""
    record = _Record(result, between)
    return float(record.above(record[name], _number(limit, result.unit(name) or None, "limit")).sum() / record.duration)


def count_above(result: Solution, name: Any, limit: float | str, *, between: Window = None) -> int:
    """The number of separate spells above a limit. One that is under way at the start counts."""
    above = _Record(result, between)[name] > _number(limit, result.unit(name) or None, "limit")
    return int(above[0] + np.sum(above[1:] & ~above[:-1]))


def effluent_quality(
    result: Solution, streams: Names, *, weights: Mapping[str, float] = POLLUTION_WEIGHTS, between: Window = None
) -> float:
    """The effluent quality index (EQI) of one stream or several, in kg of pollution units per day. Less is better."""
    record = _record(result, between)
    for port in map(record.port, _listed(streams)):
        if absent := [name for name in weights if f"{port}.{name}" not in result]:
            raise fs.FlowsheetError(f"{port} carries no {', '.join(absent)}. Give weights= for what it does carry.")
    return (
        sum(_number(w, "-", f"The weight of {name}") * record.load(streams, name) for name, w in weights.items()) / 1e3
    )


def aeration_energy(
    result: Solution, *, tanks: Names | None = None, efficiency: float | str = 1.8, between: Window = None
) -> float:
    """The energy for air, in kWh/d, at `efficiency` kg of oxygen per kWh into water that holds none.

    `tanks` are by default all units that hold water and have one `kla` and a `saturation`.
    """
    record, efficiency = _record(result, between), _number(efficiency, "kg/kWh", "efficiency")
    if efficiency <= 0:
        raise fs.FlowsheetError(f"efficiency must be above 0 kg/kWh, not {efficiency:g}.")
    supplies = (volume * kla * record[f"{tank}.saturation"] for tank, volume, kla in record.zones(tanks))
    return sum(map(record.mean, supplies)) / 1e3 / efficiency


def mixing_energy(
    result: Solution,
    *,
    tanks: Names | None = None,
    power: float | str = 0.005,
    below: float | str = 20.0,
    between: Window = None,
) -> float:
    """The energy for mixers, in kWh/d. They take `power` in kW/m3 while a tank's kla is `below` that, in 1/d."""
    record, threshold = _record(result, between), _number(below, "1/d", "below")
    zones = record.zones(tanks)
    stirred = sum(record.mean_while_below(volume, kla, threshold) for _, volume, kla in zones)
    return 24 * _number(power, "kW/m3", "power") * stirred


def pumping_energy(result: Solution, pumps: Mapping[Any, float | str], *, between: Window = None) -> float:
    """The energy for pumps, in kWh/d. `pumps` has the kWh/m3 of each pumped stream: `{"recycle.side": 0.004}`."""
    record = _record(result, between)
    if not isinstance(pumps, Mapping):
        raise fs.FlowsheetError("pumps is a dict of the kWh/m3 of each stream, such as {'recycle.side': 0.004}.")
    return sum(
        _number(energy, "kWh/m3", f"The energy for {stream}") * record.mean(record[f"{record.port(stream)}.flow"])
        for stream, energy in pumps.items()
    )


def sludge_production(result: Solution, waste: Names, *, units: Names | None = None, between: Window = None) -> float:
    """The solids in the `waste` streams, and those that build up in the plant or in some `units`, in kg/d."""
    record = _record(result, between)
    return (record.load(waste, "TSS") + record.rise(record.held("TSS", units))) / 1e3


def sludge_age(
    result: Solution, leaving: Names, *, units: Names | None = None, of: str = "TSS", between: Window = None
) -> float:
    """The days for which solids stay: their mean mass in the plant, or in some `units`, over their mean loss.

    `leaving` are the streams that carry them off, as a rule the wasted sludge and the effluent. `of` may be a species.
    """
    record = _record(result, between)
    held, lost = record.mean(record.held(of, units)), record.load(leaving, of)
    if not isinstance(lost, ca.SX) and lost <= 0:
        raise fs.FlowsheetError(f"No {of} leaves with {', '.join(_listed(leaving))}, so it has no age.")
    return held / lost


def operating_cost(*, aeration: float, pumping: float, mixing: float, sludge: float, carbon: float = 0.0) -> float:
    """The operating cost index (OCI): the energies in kWh/d, 5 for each kg/d of sludge, and 3 for each of dosed COD."""
    return aeration + pumping + mixing + 5 * sludge + 3 * carbon
