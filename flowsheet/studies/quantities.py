"""What a study looks at: named values, and functions of them that users write."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import System
from flowsheet.codegen.evaluate import call
from flowsheet.errors import FlowsheetError
from flowsheet.results.reader import Reader, trace_function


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
        column = (
            what if isinstance(what, ca.SX) else trace_function(reader, what, label) if callable(what) else reader[what]
        )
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
