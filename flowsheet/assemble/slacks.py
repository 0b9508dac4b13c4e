"""The closed form of slack variables that stand in a loop which is otherwise linear."""

import casadi as ca

MOST_SLACKS = 6
"""The closed form grows with the fourth power of the number of slacks. A loop with more is left to the integrator."""
_ROUNDING = 1e-7
"""A residual below this is the rounding error of flows that cancel, and must not set a slack."""
_REGULARIZATION = 1e-12
"""A pump that draws on its own discharge alone can rest at any flow, which makes the Jacobian singular."""


def solve_slacks(slacks: ca.SX, definitions: ca.SX) -> ca.SX:
    """Return an expression for the s that solves s = g(s), where the `definitions` g are piecewise linear in s.

    On a piecewise linear function, a step of Newton's method is exact once it begins on the right piece. From zero,
    that takes one step for one slack, and two more for each further one, as they switch each other on and off. Each
    step ends with g itself, which keeps the slacks within their bounds.
    """
    count = slacks.numel()
    residuals = slacks - definitions
    matrix = ca.jacobian(residuals, slacks) + _REGULARIZATION * ca.SX.eye(count)
    newton = slacks - ca.solve(matrix, ca.if_else(ca.fabs(residuals) > _ROUNDING, residuals, 0))
    step = ca.substitute(definitions, slacks, newton)
    values = ca.SX.zeros(count)
    for _ in range(2 * count - 1):
        values = ca.substitute(step, slacks, values)
    return values
