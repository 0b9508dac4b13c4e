"""Studies of the cycle that a plant settles into."""

import numpy as np
import pytest

import flowsheet as fs
from components import ASM1, Influent, Sink, Tank, Timer
from components.plants import bsm1


class Lag(fs.Component):
    x = fs.State(0.0)
    rate = fs.Parameter(0.02, "1/d", above=0)
    drive = fs.Input(0.0)

    def equations(self):
        yield fs.Eq(fs.der(self.x), self.rate * (self.drive - self.x))


CYCLE = {"times": [0, 0.5, 1], "start": "periodic", "parameters": {"u.drive": fs.periodic(fs.steps({0: 1, 0.5: 0}))}}


@pytest.fixture(scope="module")
def lag():
    plant = fs.Flowsheet()
    plant.add("u", Lag())
    return plant.compile()


def trough(rate):
    return 1 / (1 + np.exp(rate / 2))


def test_the_sensitivity_of_a_cycle(lag):
    slope = -trough(0.02) * (1 - trough(0.02)) / 2
    assert list(fs.sensitivity(lag, "u.x", "u.rate", **CYCLE)["u.rate"]) == pytest.approx([slope, -slope, slope], 1e-3)


def test_a_sweep_finds_the_cycle_of_each_case(lag):
    table = fs.sweep(lag, {"u.rate": [0.1, 2]}, {"trough": lambda r: r["u.x"].min()}, workers=1, **CYCLE)
    assert list(table["trough"]) == pytest.approx(trough(np.array([0.1, 2])), rel=1e-4)


def test_the_quickest_lag_that_keeps_a_trough(lag):
    best = fs.optimize(lag, maximize="u.rate", over={"u.rate": (0.01, 9)}, subject_to={"u.x": (0.3, None)}, **CYCLE)
    assert best.values["u.rate"] == pytest.approx(2 * np.log(1 / 0.3 - 1), rel=1e-3)


def test_the_gradient_of_an_aerated_tank_agrees_with_neighbouring_cycles():
    plant = fs.Flowsheet(ASM1())
    feed = plant.add("feed", Influent(100, bsm1.CONCENTRATIONS))
    plant.connect(feed, plant.add("tank", Tank(1000)), plant.add("out", Sink()))
    plant.connect(plant.add("timer", Timer(["0 h", "3 h"], [60, 0], period="4 h")), "tank.kla")
    model = plant.compile()
    ammonium = {"ammonium": lambda r: r.mean("tank.S_NH")}
    slope = fs.sensitivity(model, ammonium, "tank.volume", times=[0, "4 h"], start="periodic").iloc[0, 0]
    low, high = (model.periodic_state("4 h", {"tank.volume": v}, rtol=1e-8).integral("tank.S_NH") for v in (990, 1010))
    assert slope == pytest.approx(6 * (high - low) / 20, rel=3e-3)


def test_what_a_cycle_cannot_take(lag):
    with pytest.raises(fs.FlowsheetError, match="needs times="):
        fs.sensitivity(lag, "u.x", "u.rate", start="periodic")
    with pytest.raises(fs.FlowsheetError, match="does not repeat"):
        fs.sensitivity(lag, "u.x", "u.rate", **CYCLE | {"times": [0, 0.7]})
    with pytest.raises(fs.FlowsheetError, match="decides its own start"):
        fs.sensitivity(lag, "u.x", "u.x", **CYCLE)
    with pytest.raises(fs.FlowsheetError, match="give it period=1"):
        fs.optimize(lag, "u.x", {"u.drive": fs.Schedule(0, 1, every=0.5)}, **CYCLE)
