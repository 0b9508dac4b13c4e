"""Which input each column of a table sets."""

from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.assemble.catalog import MediumInfo
from flowsheet.assemble.system import System
from flowsheet.declare.signals import Signal
from flowsheet.errors import FlowsheetError, hint, listing, warn
from flowsheet.io.spelling import matches
from flowsheet.io.tables.headings import is_time, split_heading, time_unit, to_house_units
from flowsheet.units import convert


def by_input(
    system: System, unit: str, frame: pd.DataFrame, parameters: Mapping[Any, Any] | None = None
) -> dict[str, pd.Series]:
    """The columns of a table that was given for a unit, by the full name of the input that each sets.

    Names may be spelled in other ways, and may state a unit. `parameters` are the run's other overrides.
    """
    owner = system.catalog.canonical(unit)
    inputs, mixture = system.cached(("inputs of", owner), lambda: _inputs(system, owner))
    frame = _respelled(system, unit, _over_time(frame), inputs)
    if reader := system.table_readers.get(owner):
        composites = pd.DataFrame() if mixture is None else _composites(system, mixture, parameters or {})
        frame = reader(frame, composites, unit)
    used = [column for column in frame.columns if _is_input(system, f"{unit}.{column}")]
    if not used:
        raise FlowsheetError(f"No column ({listing(frame.columns)}) is an input of {unit}. {hint('', inputs)}")
    if unused := [column for column in frame.columns if column not in used]:
        warn(f"{unit} has no input for the columns {listing(unused, 20)}, so they are not used.")
    return {f"{unit}.{column}": frame[column] for column in used}


def _is_input(system: System, name: str) -> bool:
    found = system.catalog.find(name)
    return found is not None and found.entry.kind == "input" and all(weights is None for _, weights in found.blocks)


def _inputs(system: System, owner: str) -> tuple[list[str], MediumInfo | None]:
    """The names of a unit's inputs, and the medium of those that are given by species."""
    prefix = f"{owner}."
    names = [name for name in [*system.catalog.names(), *system.catalog.aliases] if name.startswith(prefix)]
    if not names:
        system.catalog.select(owner)
    entries = [entry for name, entry in system.catalog.entries.items() if name.startswith(prefix)]
    mixture = next((entry.mixture for entry in entries if entry.kind == "input" and entry.mixture), None)
    return [name.removeprefix(prefix) for name in names if _is_input(system, name)], mixture


def _over_time(frame: pd.DataFrame) -> pd.DataFrame:
    """A table that was never given an index may have its times in a column."""
    if isinstance(frame.index, pd.RangeIndex):
        for column in frame.columns:
            name, unit = split_heading(str(column))
            if is_time(name) and name != "T":
                frame = frame.set_index(column)
                if frame.index.dtype.kind in "fiu" and (unit := unit or time_unit(name)):
                    frame.index = pd.Index(convert(frame.index.to_numpy(dtype=float), time_unit(unit) or unit, "d"))
                break
    return frame


def _respelled(system: System, unit: str, frame: pd.DataFrame, inputs: list[str]) -> pd.DataFrame:
    """The table under the inputs' own names. `attrs["written"]` keeps each column's name as it came."""
    stated = frame.attrs.get("units", {})
    written: dict[str, str] = {}
    units, columns = {}, {}
    for column, series in frame.items():
        name, given = str(column), stated.get(column)
        if name not in inputs and system.catalog.find(f"{unit}.{name}") is None:
            name, in_name = split_heading(name)
            given = given or in_name
            if len(found := matches(name, inputs)) > 1:
                raise FlowsheetError(f"The column {column!r} for {unit} may be {' or '.join(found)}. Name it exactly.")
            name = found[0] if found else name
        if name in written:
            raise FlowsheetError(f"The columns {written[name]!r} and {column!r} both give {unit}.{name}. Keep one.")
        written[name], columns[name] = str(column), series.to_numpy()
        if given and series.dtype.kind in "fiu":
            columns[name], units[name] = to_house_units(series.to_numpy(dtype=float, na_value=np.nan), given)
        elif given:
            units[name] = given
    respelled = pd.DataFrame(columns, index=frame.index, copy=False)
    respelled.attrs = frame.attrs | {"units": units, "written": written}
    return respelled


def _composites(system: System, mixture: MediumInfo, parameters: Mapping[Any, Any]) -> pd.DataFrame:
    """What a unit of each species adds to each composite, at the parameters of this run."""
    places = np.array(list(mixture.composites.values()), dtype=int).ravel()
    weights = system.cached(
        ("composites", places.tobytes()), lambda: ca.Function("weights", [system.symbols.p], [system.at(places)])
    )
    values = np.array([value.resting(0.0) if isinstance(value, Signal) else value for value in system.defaults])
    for place, number in _constants(system, parameters):
        values[system.vector_indices("p", place)] = number
    table = weights(values).full().reshape(len(mixture.composites), len(mixture.species))
    return pd.DataFrame(table.T, list(mixture.species), list(mixture.composites))


def _constants(system: System, parameters: Mapping[Any, Any]) -> Iterator[tuple[int, Any]]:
    for name, value in parameters.items():
        if found := system.catalog.find(name):
            yield from system.catalog.spread(name, value) if found.entry.kind == "parameter" else ()
        elif isinstance(value, Mapping):
            yield from _constants(system, {f"{name}.{key}": item for key, item in value.items()})
