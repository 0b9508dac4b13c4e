"""How well a plant does, and at what cost.

The measures are those of Alex et al., "Benchmark Simulation Model no. 1", for any plant. Each takes a run or a steady
state, and `between=(start, end)` judges a part. The run is repeated for it, so its reported times do not matter.

The means also take an `fs.Reader`, as in `lambda r: sludge_age(r, ["sludge", "effluent"])`. So they serve `fs.optimize`
and `steady_state(specify=)`, and `result.measure` works out any number of them in one repeat.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

import flowsheet as fs
from components.influent.laboratory import SPECIES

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
Expr = ca.SX | float
QuantityLike = float | str
Names = Iterable[Any] | str

POLLUTION_WEIGHTS: Mapping[str, float] = MappingProxyType({"TSS": 2, "COD": 1, "TKN": 30, "S_NO": 10, "BOD5": 2})
"""Pollution units per gram, in the effluent quality index. S_NO stands for the nitrate of any medium."""
_ROUNDED_TIME = 1e-6


class _Record:
    """The symbols of a run or of a steady state, by unit and by stream."""

    def __init__(self, result: fs.Reader) -> None:
        self.result = result
        self.mean = result.mean
        self._inventory = cache(result.inventory)

    def __getitem__(self, name: object) -> ca.SX:
        value: ca.SX = self.result[str(name)]
        if not value.is_scalar():
            raise _several_values(name)
        return value

    def held(self, quantity: str, units: Names | None) -> Expr:
        """What some units store together. A nested flowsheet stands for all of its units."""
        stored = self._inventory(quantity)
        holders = list(stored.keys())
        if units is not None:
            within = {unit: [h for h in holders if f"{h}.".startswith(f"{unit}.")] for unit in _listed(units)}
            for unit in (unit for unit, found in within.items() if not found):
                raise fs.FlowsheetError(f"{unit} is no unit that holds {quantity}. Choose from {', '.join(holders)}.")
            holders = sorted({holder for found in within.values() for holder in found})
        return sum(stored[holder] for holder in holders)

    def port(self, stream: Any) -> str:
        """A stream's name. A sink stands for its inlet, and a source for its outlet."""
        if f"{stream}.load" in self.result:
            return str(stream)
        ports = [f"{stream}.{port}" for port in ("inlet", "outlet") if f"{stream}.{port}.load" in self.result]
        if len(ports) != 1:
            self.result.unit(ports[0] if ports else f"{stream}.flow")  # Gives the nearest names for a misspelt one.
            raise fs.FlowsheetError(f"{stream} is not one stream. Name a sink, or a port such as settler.outlet.")
        return ports[0]

    def load(self, streams: Names, quantity: str) -> Expr:
        """The mean load of some streams together, in g/d."""
        ports = map(self.port, _listed(streams))
        return sum(self.mean(self[f"{port}.flow"] * self[f"{port}.{quantity}"]) for port in ports)

    def zones(self, tanks: Names | None) -> Iterator[tuple[str, Expr, Expr]]:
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
                    self[kla if count and kla in self.result else f"{tank}.kla"] * self.switch(tank, "aerating"),
                )

    def switch(self, tank: str, name: str) -> Expr:
        """Return whether a batch reactor is `aerating` or `mixing`. Any other tank always is."""
        return self[f"{tank}.{name}"] if f"{tank}.aerating" in self.result else 1.0

    def named(self, port: str, name: str) -> str:
        """Return what a stream calls a species, since media differ in their names for ammonium and nitrate."""
        names = next((names for names in SPECIES.values() if name in names), ())
        return next((each for each in (name, *names) if f"{port}.{each}" in self.result), name)

    def _is_tank(self, unit: str) -> bool:
        """A sewer has a kla too, but along its length, and for free."""
        return (
            f"{unit}.saturation" in self.result
            and f"{unit}.kla" in self.result
            and self.result[f"{unit}.kla"].is_scalar()
        )


def _measure(result: Solution, between: Window, formula: Callable[[_Record], object]) -> Any:
    """Return a formula's symbols for a reader, and its numbers for a run or a steady state."""
    if isinstance(result, fs.Reader):
        if between is not None and not result.steady:
            raise fs.FlowsheetError("A study judges its whole run, so leave between= out. Choose its times= instead.")
        return formula(_Record(result))
    if isinstance(_solved(result), fs.SteadyState):
        return result.measure(lambda reader: formula(_Record(reader)))
    assert isinstance(result, fs.Result)
    return result.measure(lambda reader: formula(_Record(reader)), between=between)


def _solved(result: Solution) -> fs.Result | fs.SteadyState:
    if isinstance(result, fs.Reader):
        raise fs.FlowsheetError(
            "Percentiles and spells have no useful derivative, so they cannot be specified or optimised. "
            "Limit the value itself, or one of its means."
        )
    if not isinstance(result, fs.Result | fs.SteadyState):
        raise fs.FlowsheetError(f"A measure takes a result or a steady state, not a {type(result).__name__}.")
    return result


def _several_values(name: object) -> fs.FlowsheetError:
    return fs.FlowsheetError(f"{name} has several values. Name one: a species, the flow, or a cell as in [0].")


class _Course:
    """One value over the window that is judged, with straight lines between its times.

    These are the times of `Result.trace`, or lie `every` so many days apart. A steady state counts as one day.
    """

    def __init__(self, result: Solution, name: object, between: Window, every: QuantityLike | None) -> None:
        result = _solved(result)
        if isinstance(result, fs.SteadyState):
            times = np.array([0.0, 1.0])
            values = np.array([result[str(name)]] * 2)
        else:
            series = (
                result.trace(str(name), between=between)
                if every is None
                else sampled(result, every, between)[str(name)]
            )
            times = series.index.to_numpy()
            values = series.to_numpy()
        if values.ndim != 1:
            raise _several_values(name)
        if len(times) < 2:
            raise fs.FlowsheetError("A measure over time needs a run with at least two reported times.")
        if np.isnan(values).any():
            raise fs.FlowsheetError(f"{name} is not a number at t = {times[np.argmax(np.isnan(values))]:g} d.")
        self.values = values
        self._widths = np.diff(times)
        self._tops = np.maximum(values[:-1], values[1:])
        self._rises = np.abs(np.diff(values))

    def share_above(self, limit: float) -> float:
        """Return the share of the time for which the value is above a limit."""
        shares = np.divide(self._tops - limit, self._rises, out=1.0 * (self._tops > limit), where=self._rises > 0)
        return float(self._widths @ np.clip(shares, 0, 1) / self._widths.sum())


def sampled(result: fs.Result, every: QuantityLike, between: Window = None) -> fs.Result:
    """Return a run as a benchmark samples it: at the start of a window, `every` so many days on, and at its end."""
    step = _number(every, "d", "every")
    if step <= 0:
        raise fs.FlowsheetError(f"every must be above 0 d, not {step:g}.")
    if between is not None and (not isinstance(between, tuple | list) or len(between) != 2):
        raise fs.FlowsheetError(f"between is a start and an end, such as (7, 14), not {between!r}.")
    first, last = result.times[[0, -1]]
    start, end = (first, last) if between is None else (_number(time, "d", "between") for time in between)
    # Files round their times, so a window may reach a hair beyond a run.
    start, end = (edge if abs(time - edge) < _ROUNDED_TIME else time for time, edge in ((start, first), (end, last)))
    return result.resample(np.append(np.arange(start, end - _ROUNDED_TIME, step), end))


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
    return _measure(result, between, lambda record: record.mean(record[name]))


def flow_average(result: Solution, stream: Any, *, between: Window = None) -> pd.Series:
    """A stream's mean flow, and each species and composite weighted by flow: what a composite sample holds."""
    ports = []

    def averages(record: _Record) -> dict[str, Expr]:
        ports.append(port := record.port(stream))
        flow = record[f"{port}.flow"]
        mean = record.mean(flow)
        names = [name for name in record.result.labels(port) if name != "flow"]
        return {"flow": mean} | {name: record.mean(flow * record[f"{port}.{name}"]) / mean for name in names}

    found = _measure(result, between, averages)
    if isinstance(found, dict):
        return pd.Series(np.fromiter(found.values(), object), list(found), name=ports[0])
    if found["flow"] == 0:
        raise fs.FlowsheetError(f"Nothing flows through {ports[0]}, so it has no average by flow. Use time_average.")
    return pd.Series(found, name=ports[0])


def percentile(
    result: Solution, name: Any, percent: float, *, between: Window = None, every: QuantityLike | None = None
) -> float:
    """The level that a value stays at or below for `percent` of the time.

    With `every`, such as "15 min", the value is taken at that interval alone, as a benchmark may prescribe.
    """
    percent = _number(percent, "percent", "percent")
    if not 0 <= percent <= 100:
        raise fs.FlowsheetError(f"percent must lie between 0 and 100, not {percent:g}.")
    course = _Course(result, name, between, every)
    low = float(course.values.min())
    high = float(course.values.max())
    for _ in range(60):
        middle = (low + high) / 2
        too_low = course.share_above(middle) > (1 - percent / 100) * (1 + 1e-14)
        low, high = (middle, high) if too_low else (low, middle)
    return high


def time_above(
    result: Solution, name: Any, limit: float | str, *, between: Window = None, every: QuantityLike | None = None
) -> float:
    """The share of the time, from 0 to 1, for which a value is above a limit. `every` is as in `percentile`."""
    level = _number(limit, _solved(result).unit(name) or None, "limit")
    return _Course(result, name, between, every).share_above(level)


def count_above(
    result: Solution, name: Any, limit: float | str, *, between: Window = None, every: QuantityLike | None = None
) -> int:
    """The number of separate spells above a limit. One that is under way at the start counts.

    `every` is as in `percentile`.
    """
    level = _number(limit, _solved(result).unit(name) or None, "limit")
    above = _Course(result, name, between, every).values > level
    return int(above[0] + np.sum(above[1:] & ~above[:-1]))


def effluent_quality(
    result: Solution, streams: Names, *, weights: Mapping[str, float] = POLLUTION_WEIGHTS, between: Window = None
) -> float:
    """The effluent quality index (EQI) of one stream or several, in kg of pollution units per day. Less is better."""

    def index(record: _Record) -> Expr:
        ports = [record.port(stream) for stream in _listed(streams)]
        for port in ports:
            if absent := [name for name in weights if f"{port}.{record.named(port, name)}" not in record.result]:
                raise fs.FlowsheetError(f"{port} carries no {', '.join(absent)}. Give weights= for what it does carry.")
        factors = {name: _number(weight, "-", f"The weight of {name}") for name, weight in weights.items()}
        loads = (factors[name] * record.load(port, record.named(port, name)) for name in factors for port in ports)
        return sum(loads) / 1e3

    return _measure(result, between, index)


def aeration_energy(
    result: Solution, *, tanks: Names | None = None, efficiency: float | str = 1.8, between: Window = None
) -> float:
    """The energy for air, in kWh/d, at `efficiency` kg of oxygen per kWh into water that holds none.

    `tanks` are by default all units that hold water and have one `kla` and a `saturation`.
    """
    per_kwh = _number(efficiency, "kg/kWh", "efficiency")
    if per_kwh <= 0:
        raise fs.FlowsheetError(f"efficiency must be above 0 kg/kWh, not {per_kwh:g}.")

    def energy(record: _Record) -> Expr:
        supply = sum(volume * kla * record[f"{tank}.saturation"] for tank, volume, kla in record.zones(tanks))
        return record.mean(supply) / 1e3 / per_kwh

    return _measure(result, between, energy)


def mixing_energy(
    result: Solution,
    *,
    tanks: Names | None = None,
    power: float | str = 0.005,
    below: float | str = 20.0,
    between: Window = None,
) -> float:
    """The energy for mixers, in kWh/d. They take `power` in kW/m3 while a tank's kla is `below` that, in 1/d."""
    threshold = _number(below, "1/d", "below")
    daily = 24 * _number(power, "kW/m3", "power")

    def energy(record: _Record) -> Expr:
        zones = record.zones(tanks)
        return daily * record.mean(
            sum(volume * (kla < threshold) * record.switch(tank, "mixing") for tank, volume, kla in zones)
        )

    return _measure(result, between, energy)


def pumping_energy(result: Solution, pumps: Mapping[Any, float | str], *, between: Window = None) -> float:
    """The energy for pumps, in kWh/d. `pumps` has the kWh/m3 of each pumped stream: `{"recycle.side": 0.004}`."""
    if not isinstance(pumps, Mapping):
        raise fs.FlowsheetError("pumps is a dict of the kWh/m3 of each stream, such as {'recycle.side': 0.004}.")
    needs = [(stream, _number(need, "kWh/m3", f"The energy for {stream}")) for stream, need in pumps.items()]

    def energy(record: _Record) -> Expr:
        return record.mean(sum(need * record[f"{record.port(stream)}.flow"] for stream, need in needs))

    return _measure(result, between, energy)


def sludge_production(result: Solution, waste: Names, *, units: Names | None = None, between: Window = None) -> float:
    """The solids in the `waste` streams, and those that build up in the plant or in some `units`, in kg/d."""

    def production(record: _Record) -> Expr:
        return (record.load(waste, "TSS") + record.result.change(record.held("TSS", units))) / 1e3

    return _measure(result, between, production)


def sludge_age(
    result: Solution, leaving: Names, *, units: Names | None = None, of: str = "TSS", between: Window = None
) -> float:
    """The days for which solids stay: their mean mass in the plant, or in some `units`, over their mean loss.

    `leaving` are the streams that carry them off, as a rule the wasted sludge and the effluent. `of` may be a species.
    """

    def means(record: _Record) -> dict[str, Expr]:
        return {"held": record.mean(record.held(of, units)), "lost": record.load(leaving, of)}

    found = _measure(result, between, means)
    if not isinstance(found["lost"], ca.SX) and found["lost"] <= 0:
        raise fs.FlowsheetError(f"No {of} leaves with {', '.join(_listed(leaving))}, so it has no age.")
    age = found["held"] / found["lost"]
    return age if isinstance(result, fs.Reader) else float(age)


def operating_cost(*, aeration: float, pumping: float, mixing: float, sludge: float, carbon: float = 0.0) -> float:
    """The operating cost index (OCI): the energies in kWh/d, 5 for each kg/d of sludge, and 3 for each of dosed COD."""
    return aeration + pumping + mixing + 5 * sludge + 3 * carbon
