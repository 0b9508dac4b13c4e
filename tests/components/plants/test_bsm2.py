import pickle

import numpy as np
import pandas as pd
import pytest
from bsm2_published import ADM1_STREAMS, ASM1_COLUMNS, ASM1_STREAMS

import flowsheet as fs
from components import ADM1, ASM1, Influent, OnOff
from components.plants import bsm2


@pytest.fixture(scope="module")
def model():
    return pickle.loads(pickle.dumps(bsm2.build().compile()))


@pytest.fixture(scope="module")
def steady(model):
    return model.steady_state()


@pytest.mark.parametrize("port", [*ASM1_STREAMS, *ADM1_STREAMS])
def test_each_stream_is_the_published_one(steady, port):
    names = ASM1_COLUMNS.split() if port in ASM1_STREAMS else list(ADM1().species)
    published = [float(text) for text in (ASM1_STREAMS | ADM1_STREAMS)[port].split()]
    assert steady[port][names].tolist() == pytest.approx(published, rel=1e-4, abs=1e-12)


def test_the_settler_the_gas_and_the_indices_are_the_published_ones(steady):
    solids = [14.3255, 20.8756, 34.2948, 81.0276, *[423.2035] * 4, 3710.5517, 7348.2757]
    assert steady["settler.solids"].tolist() == pytest.approx(solids, rel=1e-5)
    gas = {"pH": 7.2631, "pressure": 1.0645, "p_h2": 1.7666e-5, "p_ch4": 0.66195, "p_co2": 0.34691}
    assert {name: steady[f"digester.{name}"] for name in gas} == pytest.approx(gas, rel=5e-5)
    published = {
        "IQI": 74746.1, "EQI": 4843.92, "OCI": 9266.43, "sludge": 2683, "aeration": 4000, "pumping": 441.558,
        "mixing": 768, "carbon": 800, "heating": 4179.81, "methane": 1065.35, "carbon_dioxide": 1535.41,
        "gas_flow": 2708.34, "TN": 11.2468, "COD": 47.8384, "BOD5": 2.3404,
    }  # fmt: skip
    assert bsm2.evaluate(steady)[list(published)].to_dict() == pytest.approx(published, rel=5e-6)


def test_no_lag_breaks_a_loop(model):
    assert model.algebraics == ["digester.pH", "digester.c.S_h2"]


def test_cod_and_nitrogen_balance_but_for_the_rounded_demand_of_nitrate(steady):
    balance = steady.mass_balance()
    assert balance.relative[:, "N"].max() < 1e-10
    assert balance.relative[:, "COD"].drop(["to_adm1", "plant"]).max() < 1e-10
    rounding = (40 / 14 - 2.86) * steady["to_adm1.inlet.load.S_NO"]
    assert balance.error[:, "COD"][["to_adm1", "plant"]].tolist() == pytest.approx([rounding] * 2, rel=1e-4)


def test_bypassed_water_keeps_the_bod5_of_raw_sewage(model, steady):
    storm = model.simulate([0], steady, {"feed.flow": 80_000})
    treated = storm["settler.outlet"].iloc[0]
    raw = 0.65 * (58.176186 + 363.94347 + 0.92 * 50.683288)
    bod = 0.25 * (treated.S_S + treated.X_S + 0.92 * (treated.X_BH + treated.X_BA))
    assert storm["effluent.inlet.load.BOD5"].iloc[0] == pytest.approx(20_000 * raw + treated.flow * bod)


def test_gradients_agree_with_differences(model, steady):
    outputs = ["effluent.inlet.S_NH", "digester.methane"]
    values = {"wastage.side_flow": 300, "feed.temperature": 14.85808, "tank4.kla": 120, "digester.volume": 3400}
    gradients = fs.sensitivity(model, of=outputs, to=list(values), relative=False)
    for name, value in values.items():
        ends = [model.steady_state({name: value * (1 + step)}, start=steady) for step in (1e-4, -1e-4)]
        differences = [(ends[0][output] - ends[1][output]) / (2e-4 * value) for output in outputs]
        assert gradients[name].tolist() == pytest.approx(differences, rel=1e-4)


def test_wastage_leaves_the_return_sludge_alone(model, steady):
    changed = model.steady_state({"wastage.side_flow": 450, "return_sludge.flow": 18_000}, start=steady)
    assert (changed["wastage.outlet.flow"], changed["thickener.inlet.flow"]) == pytest.approx((18_000, 450))


@pytest.mark.parametrize("control", ["ideal", "default"])
def test_the_control_holds_the_oxygen(control):
    controlled = bsm2.build(control).compile().steady_state(time=200)
    assert (controlled["tank4.S_O"], controlled["wastage.side.flow"]) == pytest.approx((2, 450))
    assert controlled["tank3.kla"] == controlled["tank4.kla"] == 2 * controlled["tank5.kla"]


def test_a_run_starts_from_the_open_loop_under_its_constant_parameters(model):
    def switch(plant):
        plant.connect("tank5.c.S_NH", plant.add("switch", OnOff(on_at=1, off_at=0.5, on=240)), "tank5.kla")

    influent = pd.DataFrame({"flow": bsm2.FLOW}, [0, 609])
    constants = {"feed.temperature": 12, "medium.mu_A": 0.6, "wastage.side_flow": "15 m3/h"}
    varied = constants | {"tank4.kla": fs.steps({0: 0, 0.1: 240}), "switch.on_at": 2}
    result = bsm2.run(influent, switch, varied, days=1 / 96)
    assert result["tank4.X_BA"].iloc[0] == pytest.approx(model.steady_state(constants)["tank4.X_BA"])


def test_a_second_source_counts_as_carbon(steady):
    def dose(plant):
        plant.connect(plant.add("methanol", Influent(1, {"S_S": 100_000})), "tank2")

    assert bsm2.evaluate(bsm2.build(dose).compile().simulate([0, 1 / 96]), between=(0, 1 / 96)).carbon == pytest.approx(
        900
    )


def test_the_benchmarks_own_file_has_no_header_and_rounded_times(tmp_path):
    row = [*(bsm2.CONCENTRATIONS.get(name, 0) for name in ASM1().species), 380, 20_000, 12.5, 0, 0, 0, 0, 0]
    np.savetxt(tmp_path / "influent.csv", [[day, *row] for day in (0, 300 + 1 / 96, 609)], "%.7e", ",")
    table = bsm2.read_influent(tmp_path / "influent.csv")
    assert table.index[1] == (300 * 96 + 1) / 96
    assert table.iloc[1][["S_ALK", "flow", "temperature"]].tolist() == [7, 20_000, 12.5]


@pytest.mark.filterwarnings("ignore:.*sour")
@pytest.mark.parametrize("seed", range(5))
def test_a_variation_rests_where_a_long_run_ends(model, seed):
    factors = np.random.default_rng(seed).uniform([0.6, 0.6, 0.6, 0.15], [1.4, 1.6, 2.5, 1.2])
    names = ["feed.flow", "feed.temperature", "wastage.side_flow", "digester.volume"]
    parameters = dict(zip(names, factors * [bsm2.FLOW, 15, 300, 3400], strict=True))
    steady = model.steady_state(parameters)
    ends = model.simulate([0, 1500], parameters=parameters)[model.states].iloc[-1]
    assert [steady[name] for name in model.states] == pytest.approx(ends.tolist(), rel=1e-3, abs=1e-5)


def test_what_cannot_be_judged_is_refused(model, steady):
    with pytest.raises(fs.FlowsheetError, match=r"has no day 0\.0104"):
        bsm2.evaluate(model.simulate([0, 0.05], steady), between=(0, 0.05))
    with pytest.raises(fs.FlowsheetError, match="covers days 0 to 14"):
        bsm2.benchmark(pd.DataFrame({"flow": 20_000.0}, np.arange(15.0)))
    with pytest.raises(fs.FlowsheetError, match="control is None, 'default', 'ideal'"):
        bsm2.build("pi")
