import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import (
    ADM1,
    ASM1,
    WATS,
    Dewatering,
    Dosing,
    Influent,
    PrimaryClarifier,
    Sink,
    Solids,
    StorageTank,
    Thickener,
    Tracer,
)


def between(unit, medium, flow, concentrations):
    plant = fs.Flowsheet(medium)
    plant.connect(plant.add("feed", Influent(flow, concentrations)), plant.add("unit", unit))
    for port, field in unit.fields.items():
        if isinstance(field, fs.Outlet):
            plant.connect(f"unit.{port}", plant.add(port, Sink()))
    return plant.compile()


@pytest.mark.parametrize(
    "medium", [ASM1().carrying_temperature(), WATS(), Solids(), ADM1()], ids=lambda medium: type(medium).__name__
)
@pytest.mark.parametrize("kind", ["primary", "thickener", "storage", "dosing"])
def test_the_balance_closes(kind, medium):
    unit = {
        "primary": PrimaryClarifier(200),
        "thickener": Dewatering(),
        "storage": StorageTank(400, pump_flow=4500),
        "dosing": Dosing(50, 1000, next(iter(medium.species))),
    }[kind]
    rng = np.random.default_rng(3)
    times = [0, 0.03, 0.1]
    feed = {species: pd.Series(rng.uniform(5, 15, 3), times) for species in medium.species}
    model = between(unit, medium, pd.Series([4000, 12000, 3000], times), feed)
    assert model.simulate(times, balance=True).mass_balance().relative.max() < 1e-5


def test_the_primary_clarifier_follows_its_retention_time():
    model = between(PrimaryClarifier(), Solids(), 20_000, {"X": 300})
    result = model.simulate([0, 0.125], model.steady_state(), {"feed.flow": 40_000}, rtol=1e-9)
    minutes = 1440 * 900 / (np.array([20_000, 40_000 - 20_000 / np.e]) + 0.001)
    removal = 0.65 * (2.88 * 0.85 - 0.118) * (1.45 + 6.15 * np.log(minutes)) / 85
    assert result["unit.outlet.X"].tolist() == pytest.approx(300 * (1 - removal))


def test_the_thickener_reaches_its_solids_and_its_capture():
    steady = between(Thickener(50_000, 0.9), ASM1(), 100, {"X_I": 8000, "X_ND": 10, "S_NH": 5}).steady_state()
    assert (steady["unit.underflow.TSS"], steady["unit.underflow.flow"]) == pytest.approx((50_000, 10.8))
    assert (steady["unit.outlet.load.X_ND"], steady["unit.outlet.S_NH"]) == pytest.approx((100, 5))


def test_a_thickener_passes_clear_water_and_warns_of_thick_sludge():
    model = between(Thickener(capture=1), Solids(), 100, {})
    assert model.steady_state()["unit.outlet.flow"] == pytest.approx(100)
    with pytest.warns(fs.FlowsheetWarning, match="thicker than solids"):
        steady = model.steady_state({"feed.X": 90_000})
    assert (steady["unit.underflow.flow"], steady["unit.underflow.X"], steady["unit.outlet.X"]) == (100, 90_000, 0)


def test_a_thickener_needs_particulates():
    with pytest.raises(fs.FlowsheetError, match="nothing to thicken"):
        between(Thickener(), Tracer(), 100, {})


def test_the_storage_tank_fills_is_bypassed_and_empties():
    model = between(StorageTank(turnover=0), Tracer(), 100, {"C": 9})
    pump = fs.steps({0: 0, 1: 300})
    result = model.simulate([0, 0.32, 0.9, 1.3, 3], parameters={"unit.pump_flow": pump}, rtol=1e-8)
    assert result["unit.volume"].tolist() == pytest.approx([80, 112, 144, 84, 16 + 1.6 / 3], rel=1e-6)
    assert result["unit.outlet.flow"].tolist() == pytest.approx([0, 0, 100, 300, 100], rel=1e-6)
    assert (result["unit.c.C"].iloc[2], result["unit.outlet.C"].iloc[2]) == pytest.approx((9 * 64 / 144, 9), rel=1e-6)


@pytest.mark.parametrize("start", [20, 160])
def test_a_full_storage_tank_forgets_its_start(start):
    steady = between(StorageTank(), Tracer(), 100, {"C": 9}).steady_state(start={"unit.volume": start})
    assert (steady["unit.volume"], steady["unit.c.C"], steady["unit.bypass_flow"]) == pytest.approx((144, 9, 99))


def test_a_dose_dilutes_all_but_the_temperature():
    medium = ASM1(temperature=11).carrying_temperature()
    steady = between(Dosing(2, 400_000), medium, 98, {"S_S": 100, "X_I": 50}).steady_state()
    assert steady["unit.outlet"][["flow", "S_S", "X_I", "temperature"]].tolist() == pytest.approx([100, 8098, 49, 11])
    assert (steady["unit.dose"], steady.unit("unit.dose")) == (800_000, "g/d")
