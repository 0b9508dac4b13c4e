"""The results of a run, and a steady state."""

from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.io.export import Destination
from flowsheet.report.presented import Presented
from flowsheet.results import archive
from flowsheet.results.balance import audited, inventory, mass_balance
from flowsheet.results.solution import Solution
from flowsheet.results.table import scalar_names
from flowsheet.solve.integrate.driver import Integrals
from flowsheet.solve.integrate.selection import integrate


class Result(Presented):
    """A run. `result[name]` is a Series over time, or a DataFrame for a profile, a stream or a list of names."""

    @property
    def times(self) -> np.ndarray:
        """The reported times, in days."""
        return self._times.copy()

    @property
    def events(self) -> pd.DataFrame:
        """The events that fired, in their order: the `time` in days, the `unit`, and the `condition` in words."""
        run = self._trajectory
        fired = [self._system.events[index] for index in run.event_indices.tolist()]
        columns = {key: pd.Series([getattr(event, key) for event in fired], dtype=str) for key in ("unit", "condition")}
        return pd.DataFrame({"time": run.event_times.copy()} | columns)

    def __getitem__(self, name: Any) -> Any:
        index = pd.Index(self.times, name="time")
        if isinstance(name, list):
            return pd.DataFrame(_columns(self, name), index)
        [(selection, values)] = self._evaluate([name])
        if selection.scalar:
            return pd.Series(values[:, 0], index, name=selection.name)
        return pd.DataFrame(values, index, self._labels(selection))

    def inventory(self, quantity: str) -> pd.DataFrame:
        """What each unit holds over time: of "water" in m3, or of a species, "TSS", "COD" or "N" in g."""
        return inventory(self._system, self._trajectory, quantity)

    def integral(self, name: Any) -> Any:
        """The integral of a name over the run, in its unit times days; a Series for a list of names.

        The run is repeated with the integrals in it, so they do not depend on the reported times.
        """
        self._require_times()
        system, run = self._system, self._trajectory
        selections = [system.catalog.select(item) for item in (name if isinstance(name, list) else [name])]
        names = [scalar for selection in selections for scalar in scalar_names(selection)]
        totals = pd.Series(0.0, names)
        if names and len(run.times) > 1:
            values = ca.vertcat(*(system.expression(selection.name) for selection in selections))
            wanted, ends = Integrals(f"integral of {names}", values, values), run.times[[0, -1]]
            again = integrate(system, ends, run.x[0], run.z[0], run.inputs, run.rtol, run.max_step, wanted)
            if again.failure is not None:
                raise again.failure
            totals = pd.Series(again.integrals, names)
        return totals if isinstance(name, list) or not selections[0].scalar else float(totals.iloc[0])

    def mass_balance(self) -> pd.DataFrame:
        """Totals over the run, for each unit and the plant: of water, each species, TSS, COD and N.

        `error` is inflow - outflow + transfer + reaction - gas - stored, and `relative` its share of the largest of
        these. The terms come from the ports and from each unit's `holdup`, so a unit that leaks shows it.
        """
        return mass_balance(self._system, audited(self), steady=False)

    def save(self, path: Destination) -> None:
        """Write the whole run as a NumPy archive (.npz), which `Model.load` reads and `start=` takes."""
        archive.save(self, path)

    def __repr__(self) -> str:
        times = self._times
        span = f"{times[0]:g} to {times[-1]:g} d" if len(times) else "none"
        return f"<Result at {len(times)} times, {span}>"


class SteadyState(Presented):
    """A state of rest. `steady[name]` is a float, or a Series for a profile, a stream or a list of names."""

    _steady = True

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, list):
            return pd.Series({key: values[0] for key, values in _columns(self, name).items()}, dtype=float)
        [(selection, values)] = self._evaluate([name])
        if selection.scalar:
            return float(values[0, 0])
        return pd.Series(values[0], self._labels(selection), name=selection.name)

    def inventory(self, quantity: str) -> pd.Series:
        """As `Result.inventory`, by unit."""
        return inventory(self._system, self._trajectory, quantity).iloc[0].rename(quantity)

    def mass_balance(self) -> pd.DataFrame:
        """As `Result.mass_balance`, in rates per day."""
        return mass_balance(self._system, audited(self), steady=True)

    def __repr__(self) -> str:
        return f"<SteadyState of {len(self._system.states)} states>"


def _columns(solution: Solution, names: list[Any]) -> dict[str, np.ndarray]:
    """One column for each scalar within some names, under a name that reads it back."""
    columns: dict[str, np.ndarray] = {}
    for selection, values in solution._evaluate(names):
        columns |= dict(zip(scalar_names(selection), values.T, strict=True))
    return columns
