"""Symbolic expressions as numbers."""

from typing import Any, Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import System

_BATCH = 1_000_000
"""The most numbers that go into one call, so that memory follows the output asked for."""


class Source(Protocol):
    """Whatever knows p over time."""

    def at(self, times: np.ndarray, slots: np.ndarray | None = None) -> np.ndarray: ...


class BufferedFunction:
    """A function with arrays for its nonzeros, which it reads and writes in place. It is for one thread."""

    def __init__(self, function: Any) -> None:
        self._buffer, self._trigger = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(index)) for index in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(index)) for index in range(function.n_out())]
        for arrays, bind in ((self.inputs, self._buffer.set_arg), (self.outputs, self._buffer.set_res)):
            for index, array in enumerate(arrays):
                bind(index, array.data)

    def __call__(self, *arguments: Any) -> list[np.ndarray]:
        """Set the first inputs and evaluate. The outputs are NaN if that fails."""
        for array, argument in zip(self.inputs, arguments, strict=False):
            array[:] = argument
        self._trigger()
        if self._buffer.ret():
            for array in self.outputs:
                array[:] = np.nan
        return self.outputs


def call(function: Any, *arguments: Any) -> list[np.ndarray]:
    """The nonzeros of a function's outputs. This skips CasADi's own matrices, which are slow to fill and read."""
    buffer, trigger = function.buffer()
    arrays = [np.ascontiguousarray(argument, dtype=float).ravel() for argument in arguments]
    outputs = [np.empty(function.nnz_out(index)) for index in range(function.n_out())]
    for index, array in enumerate(arrays):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    trigger()
    return outputs


class Linearisation:
    """Some expressions and their sparse Jacobian, as functions of t, x, z and p."""

    def __init__(self, system: System, expressions: Any, symbols: Any) -> None:
        jacobian = ca.jacobian(expressions, symbols)
        self._values = ca.Function("values", system.symbols.inputs, [ca.densify(expressions)])
        self._jacobian = ca.Function("jacobian", system.symbols.inputs, [jacobian])
        self._shape, layout = jacobian.shape, jacobian.sparsity()
        self._layout = np.array(layout.row(), dtype=np.int32), np.array(layout.colind(), dtype=np.int32)

    def values(self, *point: Any) -> np.ndarray:
        return call(self._values, *point)[0]

    def jacobian(self, *point: Any) -> sparse.csc_array:
        rows, starts = self._layout
        return sparse.csc_array((call(self._jacobian, *point)[0], rows.copy(), starts.copy()), shape=self._shape)


class Evaluator:
    """A symbolic column, evaluated along a trajectory from only those elements of x, z and p that it reads."""

    def __init__(self, system: System, expressions: Any) -> None:
        self.size = expressions.numel()
        t, *vectors = system.symbols.inputs
        self.reads = [
            np.flatnonzero(ca.which_depends(expressions, vector, 1, False) if vector.numel() and self.size else [])
            for vector in vectors
        ]
        read = [rows_of(vector, slots) for vector, slots in zip(vectors, self.reads, strict=True)]
        self._function = ca.Function("read", [t, *read], [ca.densify(expressions)])
        self._mapped: tuple[int, Any] = 1, self._function

    def __call__(self, times: np.ndarray, x: np.ndarray, z: np.ndarray, source: Source) -> np.ndarray:
        """Times by expressions, from times by states and by algebraic unknowns."""
        values = np.empty((len(times), self.size))
        step = max(1, _BATCH // (1 + self.size + sum(map(len, self.reads))))
        for first in range(0, len(times) if self.size else 0, step):
            rows = slice(first, first + step)
            count, mapped = self._mapped
            if count != len(times[rows]):
                self._mapped = count, mapped = len(times[rows]), self._function.map(len(times[rows]))
            p = source.at(times[rows], self.reads[2])
            output = call(mapped, times[rows], x[rows, self.reads[0]], z[rows, self.reads[1]], p)[0]
            values[rows] = output.reshape(count, self.size)
        return values
