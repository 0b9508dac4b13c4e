"""What a component states: equations, limits, and what it holds."""

import re
import sys
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from flowsheet.errors import FlowsheetError, listing
from flowsheet.typing import Expr


@dataclass
class Trace:
    """What is known while one component writes its equations."""

    differentiate: Callable[[Any], Any]
    reacted: bool = False


current_trace: ContextVar[Trace | None] = ContextVar("current_trace", default=None)


def symbolic(value: Any) -> Any:
    """A CasADi matrix from a symbol, a number, an array, or a list of any of these."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ca.vertcat(*(symbolic(item).T if isinstance(item, list) else symbolic(item) for item in value))
    if isinstance(value, str) or value is None:
        raise FlowsheetError(f"{value!r} is not a number or an expression.")
    return ca.densify(ca.SX(value))


def caller_line() -> str:
    """Return the file and line from which the calling function was itself called."""
    frame = sys._getframe(2)
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"


class Eq:
    """An equality, in any arrangement. The sides have one shape, or one of them is a scalar."""

    def __init__(self, left: Any, right: Any) -> None:
        self.source = caller_line()
        left, right = symbolic(left), symbolic(right)
        if left.is_scalar():
            left = ca.repmat(left, *right.shape)
        elif right.is_scalar():
            right = ca.repmat(right, *left.shape)
        if left.shape != right.shape and not (left.is_vector() and left.shape == right.shape[::-1]):
            raise FlowsheetError(f"The sides of an equation have the shapes {left.shape} and {right.shape}.")
        self.left, self.right = ca.vec(left), ca.vec(right)

    @property
    def subject(self) -> str:
        """What the equation is about, for a message: the symbols of its simpler side."""
        sides = [ca.symvar(side[0]) for side in (self.left, self.right)]
        names = [symbol.name() for symbol in sides[0] or sides[1]]
        return listing(dict.fromkeys(re.sub(r"_\d+$", "", name) for name in names), 3) or "constants"


class Limit:
    """A physical limit: a run stops with `message` where `value` leaves `min` and `max`.

    `message` may hold `{value}` and `{limit}`. It is followed by the time and by `advice`, which says the way out.
    With `warn`, the run goes on, and gives a warning if the limit is passed at a reported time.
    A `transient` limit may be passed for a while, with a warning. It is an error where it can never be met: at a steady
    state, throughout a run, or at the end of a run in which no input changes.
    """

    def __init__(
        self,
        value: Any,
        *,
        min: Any = None,
        max: Any = None,
        message: str = "",
        advice: str = "",
        warn: bool = False,
        transient: bool = False,
    ) -> None:
        self.source = caller_line()
        if min is None and max is None:
            raise FlowsheetError("A Limit needs min=, max= or both.")
        self.value = ca.vec(symbolic(value))
        self.min, self.max = (None if bound is None else ca.vec(symbolic(bound)) for bound in (min, max))
        self.message = message or "a value of {value} passes its limit of {limit}, set in " + self.source
        self.advice = advice
        self.warn = warn or transient
        self.transient = transient


def der(value: Any) -> Any:
    """The rate of change, per day, of a state or of an expression in states and parameters."""
    trace = current_trace.get()
    if trace is None:
        raise FlowsheetError("fs.der works only inside a component's equations().")
    return trace.differentiate(symbolic(value))


@dataclass
class Holdup:
    """The water in a unit, from which the mass balance learns what is stored, made and exchanged.

    `volume` is in m3, a scalar or one for each cell, and `c` is a vector or cells by species. The medium's
    processes run in it if it `reacts`, under `conditions`. `transfer` is what the air adds, in g/d for each
    species. `added_flow` and `added_load` enter from outside the plant other than through a port.
    `losses` leave the plant in such a way: each has a name, such as "flooding", which becomes a column of the balance,
    and a pair of its flow in m3/d and its load in g/d for each species. The loss named "gas" joins the gas that
    processes make, and its load may go on with the medium's gases. `headspace` is what the unit holds outside the
    water, in g of each species. `medium` is that of a port, for a unit whose own medium is another.
    """

    volume: Any
    c: Any
    reacts: bool = field(default=True, kw_only=True)
    conditions: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    transfer: Any = field(default=0.0, kw_only=True)
    added_flow: Any = field(default=0.0, kw_only=True)
    added_load: Any = field(default=0.0, kw_only=True)
    losses: Mapping[str, tuple[Expr, Expr]] = field(default_factory=dict, kw_only=True)
    headspace: Expr = field(default=0.0, kw_only=True)
    medium: Any = field(default=None, kw_only=True)
