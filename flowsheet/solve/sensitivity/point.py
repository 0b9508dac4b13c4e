"""Exact derivatives at one point: of a state of rest, and of the declared start. Both are implicit functions."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import System
from flowsheet.codegen.evaluate import Linearisation

Point = tuple[float, np.ndarray, np.ndarray, np.ndarray]
"""Values of t, x, z and p."""


class NoDerivativeError(Exception):
    """The linearised equations do not give the derivative here, so it must be found from neighbouring solutions."""


@dataclass(frozen=True, eq=False)
class Directions:
    """What derivatives are taken by. Each direction moves one element of p, or none where its slot is -1."""

    slots: np.ndarray
    weights: Callable[[np.ndarray], np.ndarray]
    """How far each direction moves its element, times by directions."""


def digest(system: System, expressions: Any) -> str:
    """A key that is equal for equal expressions, so that a repeated study finds its functions in the cache."""
    return hashlib.sha256(ca.Function("key", system.symbols.inputs, [expressions]).serialize().encode()).hexdigest()


def by_directions(system: System, expressions: Any, slots: np.ndarray) -> Any:
    """The symbolic Jacobian by elements of p, with a column for each slot."""
    distinct = np.unique(slots[slots >= 0])
    jacobian = ca.jacobian(expressions, rows_of(system.symbols.p, distinct))
    columns = np.where(slots >= 0, np.searchsorted(distinct, slots), len(distinct))
    return ca.horzcat(jacobian, ca.SX(expressions.numel(), 1))[:, columns.tolist()]


def partials(
    system: System, key: str, expressions: Callable[[], Any], point: Point, slots: np.ndarray
) -> tuple[sparse.csc_array, np.ndarray]:
    """The Jacobian of some expressions by `[x, z]`, and by the elements `slots` of p."""
    s, distinct = system.symbols, np.unique(slots[slots >= 0])

    def build() -> Linearisation:
        return Linearisation(system, expressions(), ca.vertcat(s.x, s.z, rows_of(s.p, distinct)))

    jacobian = system.cached(("partials", key, distinct.tobytes()), build).jacobian(*point)
    if not np.isfinite(jacobian.data).all():
        raise NoDerivativeError
    size = len(point[1]) + len(point[2])
    by_p = np.zeros((jacobian.shape[0], len(slots)))
    by_p[:, slots >= 0] = jacobian[:, size:].toarray()[:, np.searchsorted(distinct, slots[slots >= 0])]
    return sparse.csc_array(jacobian[:, :size]), by_p


def factorised(matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
    """The solver of a sparse linear system, which may be empty."""
    try:
        return linalg.splu(sparse.csc_array(matrix)).solve if matrix.shape[0] else lambda right: right
    except RuntimeError:
        raise NoDerivativeError from None


def steady_state_sensitivity(
    system: System, point: Point, slots: np.ndarray, weights: np.ndarray, scale: np.ndarray
) -> np.ndarray | None:
    """States by directions at a state of rest. None if the plant never forgets its start, as a closed unit does."""
    s, states = system.symbols, len(point[1])
    jacobian, forcing = partials(system, "equations", lambda: ca.vertcat(s.ode, s.alg), point, slots)
    # What is left of a disturbance after four implicit steps of a million days is conserved.
    inertia = 1e-6 * (np.arange(len(scale)) < states)
    step, left = factorised(sparse.diags_array(inertia) - jacobian), scale * np.random.default_rng(0).random(len(scale))
    for _ in range(4):
        left = step(inertia * left)
    if np.abs(left / scale).max(initial=0) > 1e-6:
        return None
    return factorised(-jacobian)(forcing * weights)[:states]


def initial_sensitivity(
    system: System, point: Point, slots: np.ndarray, weights: np.ndarray, declared: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """States by directions at the start. The `declared` states follow their expressions, and the rest `seeds`."""
    s, states = system.symbols, len(point[1])
    if not declared.any():
        return seeds
    jacobian, forcing = partials(system, "start", lambda: ca.vertcat(s.start, s.alg), point, slots)
    follows = np.concatenate([declared, np.ones(len(point[2]))])
    own = sparse.diags_array(1.0 * (np.arange(len(follows)) < states))
    forcing = forcing * weights * follows[:, None]
    forcing[:states] += seeds
    return factorised(own - sparse.diags_array(follows) @ jacobian)(forcing)[:states]
