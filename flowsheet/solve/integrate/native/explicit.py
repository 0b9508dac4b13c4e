"""Explicit Runge-Kutta pairs, for plants without algebraic unknowns that are not very stiff."""

from dataclasses import dataclass

import numpy as np

from flowsheet.codegen.runtime import Struct, load_runtime
from flowsheet.solve.integrate.native.run import NativeRun
from flowsheet.typing import FloatArray


@dataclass(frozen=True, eq=False)
class Explicit:
    """A pair whose last stage is the next step's first.

    `rows` are those of its tableau after the first, and `embedded` the weights of the solution of lower order. Dense
    output is Hermite's cubic, plus s^2 (1 - s)^2 times the combination `quartic`. A step is stable while it is shorter
    than about `reach` over the quickest rate of decay.
    """

    name: str
    order: int
    reach: float
    rows: tuple[tuple[float, ...], ...]
    embedded: tuple[float, ...]
    quartic: tuple[float, ...] = ()
    checks_windows: bool = True

    def attach(self, run: NativeRun) -> None:
        """Let a run take its steps by this pair."""
        runtime = load_runtime()
        weights = self._tabulate()
        stages = len(self.embedded)
        run.struct.step = runtime.fs_explicit_step
        run.struct.interpolate = runtime.fs_explicit_interpolate
        run.struct.method = Struct(
            "fs_explicit",
            stages=stages,
            order=self.order,
            terms=len(weights) - stages - 1,
            nodes=weights[:stages].sum(axis=1).round(15),
            weights=weights,
            slopes=run.vectors(stages),
        )

    def _tabulate(self) -> FloatArray:
        stages = len(self.embedded)
        tableau = np.array([[*row, *[0.0] * (stages - len(row))] for row in ((), *self.rows)])
        whole = tableau[-1]
        first = np.eye(stages)[0]
        last = np.eye(stages)[-1]
        dense = np.array([first, 3 * whole - 2 * first - last, first + last - 2 * whole])
        if self.quartic:
            dense = np.vstack([dense, np.zeros(stages)]) + np.outer([0, 1, -2, 1], self.quartic)
        return np.vstack([tableau, whole - self.embedded, dense])


RK3 = Explicit("rk3", 3, 2.5, ((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)), (7 / 24, 1 / 4, 1 / 3, 1 / 8))
"""Bogacki and Shampine, "A 3(2) pair of Runge-Kutta formulas". It goes furthest for each evaluation where stability
limits the step."""

RK5 = Explicit(
    "rk5",
    5,
    3.3,
    (
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    (5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40),
    (
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ),
)
"""Dormand and Prince, "A family of embedded Runge-Kutta formulae", for where accuracy limits the step."""
