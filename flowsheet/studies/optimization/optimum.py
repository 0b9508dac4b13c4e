"""The outcome of an optimisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.errors import FlowsheetError


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The best values found, and what holds them there. All figures come from a fresh simulation of these values."""

    values: dict[str, Any]
    """By name, as `parameters=` and `guess=` take them. A schedule is a Series of steps."""
    objective: float
    constraints: pd.DataFrame
    """For each: its limits, its `value` nearest to them, whether it is `active`, and its `shadow_price`.

    That is the change of the objective for each unit by which the limits are raised, at all times together.
    """
    bounds: pd.DataFrame
    """The same for the bounds of what was varied."""
    result: Any
    """The steady state, or the run."""
    converged: bool
    iterations: int

    @property
    def active(self) -> list[str]:
        """The constraints and the bounds that the optimum touches."""
        return [str(name) for table in (self.constraints, self.bounds) for name in table.index[table["active"]]]

    def __repr__(self) -> str:
        lines = [f"Objective {self.objective:.6g}" + ("" if self.converged else ", not converged")]
        for name, value in self.values.items():
            if isinstance(value, pd.Series):
                lines.append(f"  {name}: {len(value)} pieces from {value.min():.6g} to {value.max():.6g}")
            else:
                lines.append(f"  {name} = {value:.6g}")
        shown = [table for table in (self.constraints, self.bounds[self.bounds["active"]]) if len(table)]
        return "\n".join(lines + ([pd.concat(shown).to_string(float_format="%.5g")] if shown else []))


class InfeasibleError(FlowsheetError):
    """No values were found that keep the constraints. `closest` is the `Optimum` that breaks them least."""

    def __init__(self, message: str, closest: Optimum | None = None) -> None:
        super().__init__(message)
        self.closest = closest


def standing(values: np.ndarray, lower: float, upper: float, slack: float, price: float) -> dict[str, Any]:
    """A row of `Optimum.constraints`, from the values that one pair of limits applies to."""
    margins = np.minimum(values - lower, upper - values)
    active = bool(margins.min() <= slack)
    value = float(values.flat[np.argmin(margins)])
    return {"lower": lower, "upper": upper, "value": value, "active": active, "shadow_price": price if active else 0.0}


def table_of(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    kinds = {"lower": float, "upper": float, "value": float, "active": bool, "shadow_price": float}
    return pd.DataFrame(list(rows.values()), list(rows), list(kinds)).astype(kinds)
