"""Aliases for the kinds of value that many signatures share."""

import os
from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

import casadi as ca
import numpy as np
import pandas as pd
from numpy.typing import NDArray

Expr: TypeAlias = ca.SX | float
"""A symbolic expression, or a number that stands in for one."""

FloatArray: TypeAlias = NDArray[np.float64]
IndexArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]

Operand: TypeAlias = ca.SX | ca.DM | float | NDArray[np.generic] | Sequence["Operand"]
"""Whatever may stand in an equation: symbols, numbers, or a list of them."""

PathLike: TypeAlias = str | os.PathLike[str]


class _PintQuantity(Protocol):
    @property
    def magnitude(self) -> object: ...

    @property
    def units(self) -> object: ...


QuantityLike: TypeAlias = float | str | _PintQuantity
"""A number in the declared unit, text such as "450 m3/h", or a pint quantity."""

TimesLike: TypeAlias = Sequence[float | str] | FloatArray | pd.Index
"""Rising times, in days or as text such as "15 min"."""

Overrides: TypeAlias = Mapping[str, object]
"""Values by dotted name, which replace the declared ones."""
