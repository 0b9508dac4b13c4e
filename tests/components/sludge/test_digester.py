import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import flowsheet as fs
from components import ADM1, Digester, Influent, Sink

# Rosen and Jeppsson (2006): the feed, and the steady state at 170 m3/d.
PUBLISHED = pd.DataFrame(
    {
        "S_su": (0.01, 0.01195483), "S_aa": (0.001, 0.0053147402), "S_fa": (0.001, 0.098621401),
        "S_va": (0.001, 0.011625006), "S_bu": (0.001, 0.01325073), "S_pro": (0.001, 0.015783666),
        "S_ac": (0.001, 0.19762972), "S_h2": (1e-8, 2.359451e-07), "S_ch4": (1e-5, 0.055088776),
        "S_IC": (0.04, 0.15267787), "S_IN": (0.01, 0.13022982), "S_I": (0.02, 0.32869766), "X_c": (2, 0.30869766),
        "X_ch": (5, 0.02794724), "X_pr": (20, 0.10257411), "X_li": (5, 0.02948305), "X_su": (0, 0.42016598),
        "X_aa": (0.01, 1.1791718), "X_fa": (0.01, 0.24303534), "X_c4": (0.01, 0.43192111), "X_pro": (0.01, 0.13730591),
        "X_ac": (0.01, 0.76056266), "X_h2": (0.01, 0.31702295), "X_I": (25, 25.617395), "S_cat": (0.04, 0.04),
        "S_an": (0.02, 0.02),
    },
    ["feed", "steady"],
).T  # fmt: skip
GAS = {
    "G_h2": 1.0241036e-05, "G_ch4": 1.6256072, "G_co2": 0.014150535,
    "pH": 7.4655378, "pressure": 1.0690165, "gas_flow": 2955.7035,
}  # fmt: skip


def alone(**values):
    plant = fs.Flowsheet(ADM1())
    feed = plant.add("feed", Influent(170, PUBLISHED.feed.to_dict()))
    plant.connect(
        feed, plant.add("digester", Digester(volume=3400, gas_volume=300, **values)), plant.add("out", Sink())
    )
    return plant.compile()


@pytest.fixture(scope="module", params=[False, True], ids=["hydrogen as a state", "steady hydrogen"])
def model(request):
    return alone(steady_hydrogen=request.param)


def test_every_process_conserves_cod_nitrogen_and_carbon():
    medium = pickle.loads(pickle.dumps(ADM1(f_ch_xc=0.3, f_h2_su=0.1, N_xc=0.002, C_bac=0.03)))
    report = medium.conservation()
    assert report.shape == (19, 4)
    assert report.abs().max().max() < 1e-10
    assert list(medium.species) == list(PUBLISHED.index)


def test_the_steady_state_is_the_published_one(model):
    steady = model.steady_state()
    assert steady["digester.outlet"][PUBLISHED.index].tolist() == pytest.approx(PUBLISHED.steady.tolist(), rel=1e-6)
    assert {name: steady[f"digester.{name}"] for name in GAS} == pytest.approx(GAS, rel=1e-6)
    # What COD the liquid loses is in the gas, at 4 kg per kg of methane and 8 per kg of hydrogen.
    removed = (steady["digester.inlet.load.COD"] - steady["digester.outlet.load.COD"]) / 1000
    assert 4 * steady["digester.methane"] + 8 * steady["digester.hydrogen"] == pytest.approx(removed)
    assert steady["digester.outlet.VFA"] == pytest.approx(PUBLISHED.steady[["S_va", "S_bu", "S_pro", "S_ac"]].sum())
    anions = 1000 * (steady["digester.bicarbonate"] + steady["digester.free_ammonia"])
    acids = {"S_va": (208, 4.86), "S_bu": (160, 4.82), "S_pro": (112, 4.88), "S_ac": (64, 4.76)}
    anions += sum(
        1000 * PUBLISHED.steady[name] / cod / (1 + 10 ** (pk - GAS["pH"])) for name, (cod, pk) in acids.items()
    )
    assert steady["digester.alkalinity"] == pytest.approx(anions, rel=1e-5)


def test_the_balances_close_while_the_load_changes(model):
    flow = pd.Series([170, 300, 100], [0, 1, 2])
    balance = model.simulate([0, 2], parameters={"feed.flow": flow}, balance=True).mass_balance().loc["digester"]
    assert (balance.gas[["COD", "C"]] > 1e6).all()
    assert balance.relative[["water", "TSS", "COD", "N", "C"]].max() < 1e-6


def test_steady_hydrogen_follows_the_dynamic_model():
    step = {"feed.X_ch": 15}
    runs = [alone(steady_hydrogen=steady).simulate([0, 0.5, 2], None, step, rtol=1e-8) for steady in (False, True)]
    for name in ("digester.c.S_h2", "digester.gas_flow", "digester.pH"):
        assert runs[1][name].iloc[1:].tolist() == pytest.approx(runs[0][name].iloc[1:].tolist(), rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*sour")
def test_the_ph_is_found_from_any_start():
    model = alone(temperature=25)
    rng = np.random.default_rng(0)
    for _ in range(25):
        c = dict(zip(["S_cat", "S_an", "S_IN", "S_IC", "S_ac"], 10 ** rng.uniform(-5, 0, 5), strict=True))
        start = {f"digester.c.{name}": value for name, value in (c | {"S_va": 0, "S_bu": 0, "S_pro": 0}).items()}

        def charge(pH, c=c):
            weak = c["S_IN"] / (1 + 10 ** (pH - 9.25)) - c["S_IC"] / (1 + 10 ** (6.35 - pH))
            weak -= c["S_ac"] / 64 / (1 + 10 ** (4.76 - pH))
            return c["S_cat"] - c["S_an"] + weak + 10**-pH - 10 ** (pH - 14)

        assert model.simulate([0], start)["digester.pH"].iloc[0] == pytest.approx(brentq(charge, -1, 15), abs=1e-7)


def test_an_overloaded_digester_is_sour_with_a_warning(model):
    with pytest.warns(fs.FlowsheetWarning, match="sour"):
        steady = model.steady_state({"feed.flow": 2000})
    assert steady["digester.pH"] < 6
    assert steady["digester.methane"] < 0.2 * 4 * 1000


def test_shares_that_exceed_the_whole_are_refused():
    with pytest.raises(fs.FlowsheetError, match=r"shares of the products of X_c leave -0\.2 for X_I"):
        alone().steady_state({"medium.f_ch_xc": 0.6})
