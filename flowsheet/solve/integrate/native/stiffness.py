"""How quick a plant's quickest changes are, and the method that suits that."""

import numpy as np

from flowsheet.solve.integrate.native.explicit import RK3, RK5, Explicit
from flowsheet.solve.integrate.native.rosenbrock import Rosenbrock
from flowsheet.solve.integrate.native.run import Method, NativeRun
from flowsheet.typing import FloatArray, IndexArray

_ITERATIONS = 12
"""Enough to find the quickest rate within a few tens of percent."""
_NUDGE = 1e-7
"""The share of their sizes by which the states are moved to difference the rates."""
_IMPLICIT_COST = 12.0
"""About how many steps of rk3 cost as much as one implicit step."""
_IMPLICIT_SETUP = 20_000.0
"""About how many steps of rk3, on one vector of copies, take as long as differentiating their equations."""
_LEAST_STEPS = 200
"""The steps over which the pace of a method is judged."""
_LOOSE = 1e-5
"""Above this tolerance, a higher order than 3 does not pay."""


def estimate_rates(run: NativeRun, groups: IndexArray) -> FloatArray:
    """Return the quickest rate, in 1/d, within each group of states at the present point, by the power method."""
    states = run.problem.states
    point = run.rates.work[: run.rates.plan.arguments].copy()
    x = point[1 : 1 + states]
    x[:] = run.struct.y[:states]
    sizes = np.abs(x) + run.start.nominal[:states]
    base = run.rates(point)[:states]
    direction = np.random.default_rng(0).standard_normal(states)
    noise = direction.copy()
    growth = []
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            direction /= np.sqrt(np.bincount(groups, direction**2))[groups]
            x[:] = run.struct.y[:states] + _NUDGE * sizes * direction
            direction = np.nan_to_num((run.rates(point)[:states] - base) / (_NUDGE * sizes), posinf=0, neginf=0)
            growth.append(np.sqrt(np.bincount(groups, direction**2)))
            direction += 1e-6 * noise
        return np.exp(np.log(growth[_ITERATIONS // 2 :]).mean(axis=0))


class Chooser:
    """Gives a run its first method, and another one when the steps show that it would be quicker.

    It goes by counts and never by the clock, so that a run can be repeated.
    """

    def __init__(self) -> None:
        self._method: Method = RK3
        self._mark = (0.0, 0)
        """The time and the count of steps from which the pace is judged."""
        self._patience = _LEAST_STEPS

    def __call__(self, run: NativeRun, stalled: bool) -> bool:
        """Return whether the run was given another method."""
        struct = run.struct
        if not run.methods:
            chosen: Method = Rosenbrock() if run.problem.algebraics else RK3
        elif not isinstance(self._method, Explicit):
            return False
        elif stalled:
            chosen = Rosenbrock()
            struct.h = max(struct.h, 1e-10 * (1 + abs(struct.t)))
        elif struct.steps - self._mark[1] < self._patience:
            return False
        else:
            chosen = self._judge(run, self._method)
        self._mark = (struct.t, struct.steps)
        if run.methods and chosen is self._method:
            self._patience = min(2 * self._patience, 64 * _LEAST_STEPS)
            return False
        self._method = chosen
        run.use(chosen)
        return True

    def _judge(self, run: NativeRun, method: Explicit) -> Method:
        struct = run.struct
        step = (struct.t - self._mark[0]) / (struct.steps - self._mark[1])
        rate = estimate_rates(run, np.zeros(run.problem.states, dtype=int)).max(initial=0.0)
        remaining = run.times[-1] - struct.t
        pieces = struct.inputs.piece_count - struct.inputs.piece
        if rate * step < 0.3 * method.reach:
            smooth = remaining / step > 4 * pieces and step < struct.max_step / 2 and struct.rtol < _LOOSE
            return RK5 if smooth and method is RK3 and struct.rejected < 0.1 * struct.steps else method
        implicit_steps = max(0.3 * struct.rtol**-0.25 * (pieces + 20), remaining / struct.max_step)
        plan = run.rates.plan
        setup = _IMPLICIT_SETUP * sum(len(routine.code) for routine in plan.count_passes(1)) / max(plan.work, 1)
        if remaining * rate / RK3.reach > _IMPLICIT_COST * implicit_steps + setup:
            return Rosenbrock()
        return RK3 if rate * step > 0.7 * method.reach else method
