"""One case of a sweep, from its values to its row of results."""

import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowsheet.errors import FlowsheetError, FlowsheetWarning
from flowsheet.results.table import scalar_names
from flowsheet.solve.initialize.start import nominal
from flowsheet.solve.sensitivity.point import NoDerivativeError, steady_state_sensitivity
from flowsheet.studies.config import StudyConfig
from flowsheet.studies.quantities import label_of
from flowsheet.studies.unknowns import listed

Case = dict[str, object]
"""The values of one case, by name."""
Batch = list[tuple[int, Case]]
"""Some cases, each with its place in the table."""


@dataclass(frozen=True, eq=False)
class Row:
    """The outputs of a case, times by columns; None where it failed."""

    values: np.ndarray | None
    error: str = ""
    warning: str = ""


class Job:
    """All that the cases of a sweep have in common. A worker gets it once."""

    def __init__(self, setting: StudyConfig, outputs: Any, varied: list[str], method: str) -> None:
        self.setting, self.method, catalog = setting, method, setting.system.catalog
        self.outputs: list[tuple[list[str], Any]] = []
        for number, each in enumerate(listed(outputs, "outputs"), 1):
            what, label = outputs[each] if isinstance(outputs, Mapping) else each, label_of(each, f"output {number}")
            if callable(what):
                self.outputs.append(([label], what))
            else:
                names = scalar_names(catalog.select(what))
                self.outputs.append(([label + name.removeprefix(str(what)) for name in names], str(what)))
        self.columns = [name for names, _ in self.outputs for name in names]
        if len({*self.columns, "error", "warning"}) < len(self.columns) + 2:
            raise FlowsheetError("Each output needs a label of its own, other than 'error' and 'warning'.")
        self.times = None if all(callable(what) for _, what in self.outputs) else setting.times
        """The times of a case's rows, or None if it has one row."""
        self.states = {name for name in varied if self._is_state(name)}
        self._near = self._neighbour() if setting.rests else None
        self._lock = threading.Lock()

    def _is_state(self, name: str) -> bool:
        system = self.setting.system
        if name in system.graph or any(entry.startswith(f"{name}.") for entry in system.catalog.entries):
            return False
        if (kind := system.catalog.select(name).entry.kind) in ("variable", "port"):
            raise FlowsheetError(f"{name} is a result, so it cannot be a column of cases. Put it in outputs.")
        return kind in ("state", "concentration")

    def _neighbour(self) -> Any:
        """The steady state that each case sets out from, unless it matters where a case starts."""
        setting = self.setting
        if setting.start is not None or (self.states and setting.times is None):
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FlowsheetWarning)
                steady = setting.model.steady_state(setting.parameters, time=setting.time)
            x, z, inputs = steady._trajectory.x[0], steady._trajectory.z[0], steady._trajectory.inputs
            scale, none = np.abs(np.append(x, z)) + nominal(setting.system, inputs, x, z), np.empty(0, dtype=int)
            forgets = (
                steady_state_sensitivity(setting.system, (setting.time, x, z, inputs.constants), none, none, scale)
                is not None
            )
        except (FlowsheetError, NoDerivativeError):
            return None
        return steady if forgets else None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state | {"_lock": threading.Lock()}

    def run(self, batch: Batch) -> list[tuple[int, Row]]:
        with self._lock:  # A Dask worker may have several threads, and a model's solvers are for one.
            return [(place, self._row(case)) for place, case in batch]

    def _row(self, case: dict[str, Any]) -> Row:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FlowsheetWarning)
            try:
                values, error = self._read(self._solved(case)), ""
            except Exception as fault:
                values, error = None, str(fault) if isinstance(fault, FlowsheetError) else repr(fault)
        notes = dict.fromkeys(str(each.message) for each in caught if each.category is FlowsheetWarning)
        return Row(values, " ".join(error.split()), " ".join(" ".join(notes).split()))

    def _solved(self, case: dict[str, Any]) -> Any:
        setting, model = self.setting, self.setting.model
        own = {name: value for name, value in case.items() if name in self.states}
        parameters = {name: value for name, value in setting.parameters.items() if str(name) not in case}
        parameters |= {name: value for name, value in case.items() if name not in own}
        if setting.times is None:
            return model.steady_state(parameters, start=setting.started(self._near or setting.start, own))
        start = model.steady_state(parameters, start=self._near, time=setting.time) if setting.rests else setting.start
        start = setting.started(setting.cycle(parameters) if setting.periodic else start, own)
        return model.simulate(setting.times, start, parameters, setting.rtol, method=self.method, progress=False)

    def _read(self, result: Any) -> np.ndarray:
        columns = []
        for names, what in self.outputs:
            if not callable(what):
                columns.append(result._evaluate([what])[0][1])
            elif np.ndim(value := what(result)) == 0:
                columns.append(np.full((1 if self.times is None else len(self.times), 1), float(value)))
            else:
                raise FlowsheetError(f"The output {names[0]} must be one number. Reduce it, as with .mean() or .max().")
        return np.hstack(columns)
