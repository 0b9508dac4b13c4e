"""Derivatives across events, at species that have run out, and at flows of zero."""

import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from lone_unit import alone

import flowsheet as fs
from components import ASM1, Influent, Settler, Sink, Solids, Tank, Tracer
from flowsheet.studies import response


@pytest.fixture
def exact(monkeypatch):
    """Leave only the linearised equations."""
    monkeypatch.setattr(response, "differences", None)


def test_a_sump_through_many_events(exact):
    def equations(s):
        yield fs.Eq(fs.der(s.level), s.inflow - 50 * (s.running > 0.5))
        yield fs.When(s.level > s.top, {s.running: 1})
        yield fs.When(s.level < 0.5, {s.running: 0})

    fields = {"inflow": fs.Input(20.0), "top": fs.Parameter(2.0), "level": fs.State(1.0), "running": fs.Discrete(0)}
    model = alone(equations, **fields)
    inflow, top, start = (ca.SX.sym(name) for name in "qhs")
    cycle = (top - 0.5) * (1 / inflow + 1 / (50 - inflow))
    filling = 0.5 + inflow * (1.04 - (0.5 - start) / inflow - 8 * cycle)
    pumped = 8 * (top - 0.5) / (50 - inflow)
    slopes = ca.jacobian(ca.vertcat(filling, pumped), ca.vertcat(inflow, top, start))
    want = ca.Function("want", [inflow, top, start], [slopes])(20, 2, 1).full()
    of = {"level": lambda r: r.final("u.level"), "pumped": lambda r: r.integral("u.running")}
    got = fs.sensitivity(model, of, ["u.inflow", "u.top", "u.level"], times=[0, 1.04])
    assert got.to_numpy() == pytest.approx(want, rel=1e-5, abs=1e-7)


def test_a_reset_that_reads_a_parameter_and_the_time(exact):
    def equations(s):
        yield fs.Eq(fs.der(s.x), -s.k * s.x)
        yield fs.When(s.x < 0.25, {s.x: s.top, s.last: s.time})

    model = alone(equations, k=fs.Parameter(1.0), top=fs.Parameter(1.0), x=fs.State(1.0), last=fs.Discrete(0))
    got = fs.sensitivity(model, ["u.x", "u.last"], ["u.k", "u.top"], times=[0, 1, 5])
    end = 64 * math.exp(-5)  # It is 64 top^3 exp(-5 k), and the third event is at (3 log 4 + 2 log top) / k.
    assert got.loc["u.x"].to_numpy() == pytest.approx(
        np.array([[0, 0], [-1 / math.e, 0], [-5 * end, 3 * end]]), rel=1e-4
    )
    assert got.loc["u.last"].iloc[-1].tolist() == pytest.approx([-3 * math.log(4), 2], rel=1e-4)


def test_events_that_set_each_other_off_through_an_algebraic_unknown(exact):
    def equations(s):
        yield fs.Eq(s.z**3, s.x * (1 + 7 * s.mode))
        yield fs.Eq(fs.der(s.x), 1)
        yield fs.When(s.z > s.at, {s.mode: 1})
        yield fs.When(s.z > 3.5, {s.seen: s.z})

    fields = {"at": fs.Parameter(2.0), "x": fs.State(1.0), "z": fs.Variable()}
    model = alone(equations, mode=fs.Discrete(0), seen=fs.Discrete(0), **fields)
    assert fs.sensitivity(model, "u.seen", "u.at", times=[0, 26]).iloc[-1, 0] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("clock", ["time", "ramp"])
def test_brief_doses_whose_length_is_a_parameter(exact, clock):
    def equations(s):
        yield fs.Eq(fs.der(s.x), s.rate * (ca.fmod(getattr(s, clock) + 0.3, 1) < s.length))

    model = alone(equations, rate=fs.Parameter(3.0), length=fs.Parameter(1e-4), ramp=fs.Input(0.0), x=fs.State(0.0))
    given = {"u.ramp": pd.Series([0, 30.0], [0, 30])}
    got = fs.sensitivity(model, "u.x", ["u.rate", "u.length"], times=[0, 20], parameters=given)
    assert got.iloc[-1].tolist() == pytest.approx([20e-4, 60], rel=1e-4)


def test_events_of_one_instant_that_a_parameter_would_part():
    def equations(s):
        yield fs.Eq(fs.der(s.x), s.a + 2 * s.b)
        yield fs.When(s.time > s.first, {s.a: 1})
        yield fs.When(s.time > 1, {s.b: 1})

    model = alone(equations, first=fs.Parameter(1.0), x=fs.State(0.0), a=fs.Discrete(0), b=fs.Discrete(0))
    assert fs.sensitivity(model, "u.x", "u.first", times=[0, 2]).iloc[-1, 0] == pytest.approx(-1, rel=1e-5)


def test_an_event_of_the_first_instant_hands_on_a_parameter():
    def equations(s):
        yield fs.Eq(fs.der(s.x), s.kept)
        yield fs.When(s.time >= 0, {s.kept: s.k**2})

    model = alone(equations, k=fs.Parameter(3.0), x=fs.State(0.0), kept=fs.Discrete(0))
    assert fs.sensitivity(model, "u.x", "u.k", times=[0, 2]).iloc[-1, 0] == pytest.approx(12, rel=1e-5)


@pytest.mark.parametrize("name", ["tank.kla", "feed.S_NO"])
def test_the_supply_of_a_species_that_has_run_out(exact, name):
    plant = fs.Flowsheet(medium=ASM1())
    feed = plant.add("feed", Influent(1000, {"S_S": 100, "X_BH": 500, "S_NH": 30, "S_ALK": 7}))
    plant.connect(feed, plant.add("tank", Tank(volume=1000, kla=0)), plant.add("out", Sink()))
    model = plant.compile()
    none, some = (model.simulate([0, 1], None, {name: value}, 1e-11)["tank.S_S"].iloc[-1] for value in (0, 1e-3))
    got = fs.sensitivity(model, "tank.S_S", name, times=[0, 1]).iloc[-1, 0]
    assert got == pytest.approx((some - none) / 1e-3, rel=2e-3)


@pytest.mark.parametrize("flow", [0, fs.steps({0: 0, 1: 5})])
def test_the_first_drop_into_a_dry_inlet_brings_its_own_concentration(flow):
    plant = fs.Flowsheet(medium=Tracer())
    tank = plant.add("tank", Tank(volume=100))
    plant.connect(plant.add("a", Influent(flow, {"C": 10})), tank, plant.add("out", Sink()))
    plant.connect(plant.add("b", Influent(0, {"C": 0})), tank)
    got = fs.sensitivity(plant.compile(), "tank.C", ["a.flow", "b.flow"], times=[0, 1], start={"tank.c.C": 0})
    assert got.iloc[-1].tolist() == pytest.approx([0.1, 0], abs=1e-6)


def test_a_study_says_that_a_parameter_acts_only_in_steps():
    plant = fs.Flowsheet(medium=Solids())
    settler = plant.add("settler", Settler(feed_depth=1.9))
    plant.connect(plant.add("feed", Influent(36000, {"X": 3300})), settler, plant.add("out", Sink()))
    plant.connect(settler.underflow, plant.add("sludge", Sink()))
    with pytest.warns(fs.FlowsheetWarning, match="settler.feed_depth acts only in steps"):
        fs.optimize(plant.compile(), "out.inlet.X", {"settler.feed_depth": (0.5, 3.5)})


def test_a_result_that_jumps_at_the_very_point_is_reported():
    def equations(s):
        yield fs.Eq(fs.der(s.x), s.count)
        yield fs.When(s.time >= 0, {s.count: ca.floor(s.k)})

    model = alone(equations, k=fs.Parameter(3.0), x=fs.State(0.0), count=fs.Discrete(0))
    with pytest.warns(fs.FlowsheetWarning, match="jumps as u.k moves"):
        fs.sensitivity(model, "u.x", "u.k", times=[0, 2])
