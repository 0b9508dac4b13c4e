"""The ready-made plants that remove phosphorus."""

import numpy as np
import pytest

from components import performance
from components.plants import a2o, sbr


@pytest.fixture(scope="module")
def model():
    return a2o.build().compile()


@pytest.mark.parametrize("degrees", [10, 15, 22])
def test_a2o_rests_where_a_long_run_leads(model, degrees):
    parameters = {"medium.temperature": degrees}
    steady = model.steady_state(parameters)
    late = model.simulate([0, 1500], parameters=parameters)[model.states].iloc[-1]
    assert late.to_numpy() == pytest.approx(steady[model.states].to_numpy(), rel=2e-4, abs=1e-4)
    assert steady["anaerobic.S_PO4"] > 3 * steady["feed.outlet.S_PO4"] > 15 * steady["aerobic2.S_PO4"]
    assert steady["aerobic2.X_PP"] > steady["anaerobic.X_PP"]
    leaving = steady["effluent.inlet.load.TP"] + steady["sludge.inlet.load.TP"]
    assert leaving == pytest.approx(steady["feed.outlet.load.TP"], rel=1e-9)


def test_a_dose_for_a_permit_where_the_sewage_is_rich_in_phosphorus(model):
    rich = {"feed.concentrations.S_PO4": 10}
    assert model.steady_state(rich)["effluent.inlet.TP"] > 2
    dosed = model.steady_state(rich, specify={"effluent.inlet.TP": 1.5}, free={"dosing.product_flow": (0, 5)})
    assert model.steady_state(dosed.parameters)["effluent.inlet.TP"] == pytest.approx(1.5)
    assert dosed.mass_balance().relative.max() < 1e-8


def test_the_measures_know_the_nitrate_of_asm2d():
    steady = a2o.build(control=True).compile().steady_state()
    assert steady["aerobic1.S_O2"] == pytest.approx(2)
    units = steady["effluent.inlet"][["TSS", "COD", "TKN", "S_NO3", "BOD5"]] @ np.array([2, 1, 30, 10, 2])
    assert performance.effluent_quality(steady, "effluent") == pytest.approx(
        units * steady["effluent.inlet.flow"] / 1e3
    )


def test_the_cycle_of_sbr_lasts_and_removes_phosphorus():
    model = sbr.build().compile()
    cycle = model.periodic_state(sbr.PERIOD, rtol=1e-5)
    later = model.simulate(np.array([1, 11]) * sbr.PERIOD, cycle, method="native")
    names = ["reactor.TSS", "reactor.X_PAO", "reactor.X_AUT", "reactor.S_NO3"]
    assert later[names].iloc[-1].to_numpy() == pytest.approx(cycle[names].iloc[0].to_numpy(), rel=5e-4)
    assert cycle.stats["cycles"] < 60
    assert cycle["reactor.S_PO4"].max() > 10
    assert performance.flow_average(cycle, "effluent")["TP"] < 3.5
    assert cycle.mass_balance().relative.max() < 1e-3
