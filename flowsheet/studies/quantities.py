"""What a study looks at: named values, and functions of them that users write."""

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import System
from flowsheet.codegen.evaluate import call
from flowsheet.declare.equations import symbolic
from flowsheet.errors import FlowsheetError, UnknownNameError, hint


class Reader:
    """What an objective or a constraint is given: any result by name, as a symbol.

    Over a run, `mean`, `integral` and `final` turn a value in time into one number.
    """

    def __init__(self, system: System, span: float | None) -> None:
        self._system, self._span = system, span
        self._integrals: list[tuple[Any, Any]] = []
        self._finals: list[tuple[Any, Any]] = []

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, list):
            return ca.vertcat(*(self[each] for each in name))
        return self._system.expression(name)

    def __contains__(self, name: object) -> bool:
        try:
            return self._system.catalog.find(name) is not None
        except KeyError:
            return False

    def __iter__(self) -> Iterator[str]:
        return self._system.catalog.names()

    @property
    def steady(self) -> bool:
        """Whether it stands for a steady state, and not for a run."""
        return self._span is None

    def unit(self, name: object) -> str:
        """Return the unit of a name, which is empty where it has none, or several."""
        return self._system.catalog.select(name).domain.unit or ""

    def labels(self, name: object) -> list[str]:
        """Return what the rows of a stream or of a vector of species are called."""
        return list(self._system.catalog.select(name).labels or [])

    def inventory(self, quantity: str) -> pd.Series:
        """Return a symbol for what each unit holds: of "water" in m3, or of a species, "TSS", "COD" or "N" in g."""
        system = self._system
        held = {}
        known = {"water": None}
        for ledger in system.ledgers:
            if (mixture := ledger.mixture) is None:
                continue
            stored = system.at(ledger.terms["stored"])
            rows = ["water", *mixture.species]
            weights = mixture.composites | mixture.contents
            known |= dict.fromkeys([*rows, *weights])
            if quantity in rows:
                held[ledger.name] = stored[rows.index(quantity)]
            elif quantity in weights:
                held[ledger.name] = ca.dot(system.at(weights[quantity][: len(mixture.species)]), stored[1:])
        if quantity not in known:
            raise UnknownNameError(f"The plant holds no {quantity!r}. {hint(quantity, known)}")
        return pd.Series(np.fromiter(held.values(), object), list(held), name=quantity)

    @property
    def time(self) -> Any:
        """The time, in days."""
        return self._system.symbols.t

    def integral(self, value: Any) -> Any:
        """The integral over the run, by time in days."""
        if self._span is None:
            raise FlowsheetError("A steady state has no integral. Use r.mean, or give times=.")
        return self._total(self._integrals, value)

    def mean(self, value: Any) -> Any:
        """The average over the time of the run."""
        return self._column(value) if self._span is None else self.integral(value) / self._span

    def final(self, value: Any) -> Any:
        """The value at the end of the run."""
        return self._column(value) if self._span is None else self._total(self._finals, value)

    def _column(self, value: Any) -> Any:
        return self[value] if isinstance(value, str) else ca.vec(symbolic(value))

    def _total(self, totals: list[tuple[Any, Any]], value: Any) -> Any:
        if self._reads_totals(column := self._column(value)):
            raise FlowsheetError("r.mean, r.integral and r.final cannot stand inside each other. Combine them outside.")
        totals.append((ca.SX.sym("total", column.numel()), column))
        return totals[-1][0]

    def _reads_totals(self, column: Any) -> bool:
        return any(ca.depends_on(column, symbol) for symbol, _ in self._integrals + self._finals)


def label_of(what: Any, nameless: str) -> str:
    """What to call a name or a user's function."""
    name = getattr(what, "__name__", "<lambda>") if callable(what) else str(what)
    return nameless if name == "<lambda>" else name


class Quantities:
    """The `series`, wanted at every reported time, and the `totals`, of which a run has one each.

    A steady state has series alone, at its one time. `varying` are the elements of p that change during the run.
    """

    def __init__(self, system: System, times: np.ndarray | None, varying: list[int]) -> None:
        self._system, self._steady = system, times is None
        self._reader = Reader(system, None if times is None else float(times[-1] - times[0]))
        self._moving = ca.vertcat(*system.symbols.inputs[:3], rows_of(system.symbols.p, sorted(set(varying))))
        self.series, self.totals = ca.SX(0, 1), ca.SX(0, 1)

    def add(self, what: Any, label: str, total: bool = False) -> tuple[bool, range]:
        """Add a name, an expression or a user's function. Return whether it is among the totals, and its rows.

        With `total`, what varies in time is averaged.
        """
        reader = self._reader
        column = what if isinstance(what, ca.SX) else self._traced(what, label) if callable(what) else reader[what]
        if reader._reads_totals(column):
            if ca.depends_on(column, self._moving):
                raise FlowsheetError(
                    f"{label} mixes a total of the run with a value that varies in time. "
                    "Put that value inside r.mean, r.integral or r.final."
                )
            p = self._system.symbols.p
            read = rows_of(p, np.flatnonzero(ca.which_depends(column, p, 1, False) if p.numel() else []))
            column = ca.substitute(column, read, reader.final(read)) if read.numel() else column
        elif total and not self._steady:
            column = reader.mean(column)
        else:
            self.series = ca.vertcat(self.series, column)
            return False, range(self.series.numel() - column.numel(), self.series.numel())
        self.totals = ca.vertcat(self.totals, column)
        return True, range(self.totals.numel() - column.numel(), self.totals.numel())

    def _traced(self, function: Callable[[Reader], Any], label: str) -> Any:
        advice = (
            "r[name] is a symbol, not a Series: use arithmetic and casadi's functions (ca.exp, ca.fmax, ca.if_else), "
            "and r.mean(...), r.integral(...) or r.final(...) for a total over a run."
        )
        try:
            column = self._reader._column(function(self._reader))
        except FlowsheetError:
            raise
        except Exception as error:
            reason = str(error).strip().rpartition("\n")[2]
            raise FlowsheetError(f"{label} cannot be written in symbols ({reason}). {advice}") from error
        # Python's math functions turn a symbol into NaN without complaint.
        traced = ca.Function("traced", ca.symvar(column), [column])
        constants = (k for k in range(traced.n_instructions()) if traced.instruction_id(k) == ca.OP_CONST)
        if any(np.isnan(traced.instruction_constant(k)) for k in constants):
            raise FlowsheetError(f"{label} is not a number, as happens with Python's math functions. {advice}")
        return column

    @property
    def integrands(self) -> Any:
        return ca.vertcat(ca.SX(0, 1), *(column for _, column in self._reader._integrals))

    @property
    def finals(self) -> Any:
        return ca.vertcat(ca.SX(0, 1), *(column for _, column in self._reader._finals))

    def combination(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from the integrals and the final values to the totals, and their Jacobian by those."""
        parts = ca.vertcat(ca.SX(0, 1), *(symbol for symbol, _ in self._reader._integrals + self._reader._finals))
        outputs = [ca.densify(self.totals), ca.densify(ca.jacobian(self.totals, parts).T)]
        function = ca.Function("totals", [parts], outputs)

        def combined(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            totals, jacobian = call(function, values)
            return totals, jacobian.reshape(len(totals), len(values))

        return combined
