"""Long functions that are rolled up by cell."""

import casadi as ca
import numpy as np
import pytest

from flowsheet.assemble.program import Program, Stage
from flowsheet.codegen import cells
from flowsheet.codegen.executable import Executable, Plan

COUNT = 120


def column(x, rate):
    """Return the rates of a column whose layers differ by a constant, and then outputs that belong to no layer."""
    depths = ca.DM(np.sqrt(np.arange(COUNT - 1) + 0.5))
    flux = ca.fmin(x[:-1], x[1:]) * ca.exp(-rate * x[:-1]) * depths - ca.diff(x) ** 3
    change = -ca.diff(ca.vertcat(rate, flux, 0)) - ca.sin(rate) * x / (0.3 + x)
    return ca.vertcat(change, x[3], 2.5, flux[7], flux[7], change[5])


@pytest.mark.parametrize("copies", [1, 3])
def test_a_rolled_up_program_is_far_shorter_and_gives_the_same(copies, monkeypatch):
    monkeypatch.setattr(cells, "_LEAST_INSTRUCTIONS", 0)
    argument = ca.SX.sym("argument", COUNT + 1)
    function = ca.Function("column", [argument], [column(argument[:-1], argument[-1])])
    inputs = np.arange(copies * (COUNT + 1)).reshape(copies, -1)
    outputs = inputs.size + np.arange(copies * (COUNT + 5)).reshape(copies, -1)
    program = Program(inputs.size, inputs.size + outputs.size, (Stage(function, inputs, outputs),), outputs.ravel())
    rolled = cells.roll_up(program, np.tile(np.append(1 + np.arange(COUNT), [0] * 5), copies))
    assert sum(stage.function.n_instructions() for stage in rolled.stages) < 0.25 * function.n_instructions()
    values = np.random.default_rng(0).uniform(0.1, 2, inputs.shape)
    found = Executable(Plan(rolled, np.ones(inputs.size, dtype=bool)), values.ravel())()
    assert found == pytest.approx(np.concatenate([function(row).full().ravel() for row in values]), rel=1e-12)
