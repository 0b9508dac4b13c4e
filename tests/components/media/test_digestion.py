import numpy as np
import pytest

import flowsheet as fs
from components import ADM1, ASM1, ADM1ToASM1, ASM1ToADM1, Digester, Influent, Sink, Tank

SLUDGE = {"S_I": 28, "S_S": 49, "X_I": 10_000, "X_S": 20_000, "X_BH": 10_000, "S_NH": 29, "X_ND": 900, "S_ALK": 7}


def sludge_line(medium=None, **options):
    plant = fs.Flowsheet(medium or ASM1())
    units = {
        "feed": Influent(180, SLUDGE),
        "to_adm1": ASM1ToADM1(**options),
        "digester": Digester(),
        "to_asm1": ADM1ToASM1(),
        "out": Sink(),
    }
    plant.connect(*(plant.add(name, unit) for name, unit in units.items()))
    return plant.compile()


@pytest.mark.filterwarnings("ignore:.*too little alkalinity")
def test_any_sludge_keeps_its_cod_and_nitrogen_and_stays_positive():
    model = sludge_line(ASM1(i_XB=0.086, i_XP=0.07))
    rng = np.random.default_rng(5)
    short_of_nitrogen = 0
    for _ in range(80):
        c = dict(zip(ASM1().species, 10 ** rng.uniform(-2, 3, 13) * (rng.random(13) < 0.6), strict=True))
        c["S_ALK"] += 1
        result = model.simulate([0], parameters={f"feed.{name}": value for name, value in c.items()})
        before = result["to_adm1.inlet"].iloc[0]
        after = result["to_adm1.outlet"].iloc[0]
        demand = min(c["S_O"] + 40 / 14 * c["S_NO"], c["S_S"] + c["X_S"] + c["X_BH"] + c["X_BA"])
        assert pytest.approx((before.COD - demand, before.TKN), abs=1e-9) == (after.COD, after.TN)
        assert after.drop("S_IC").min() > -1e-12
        short_of_nitrogen += 0.999e-3 * c["S_I"] > after.S_I
    assert short_of_nitrogen > 0


def test_sludge_without_alkalinity_is_warned_of():
    with pytest.warns(fs.FlowsheetWarning, match="too little alkalinity"):
        sludge_line().simulate([0], parameters={"feed.S_ALK": 0, "feed.X_ND": 0})


def test_the_way_back_loses_only_dissolved_gas():
    steady = sludge_line(ASM1(i_XP=0.05)).steady_state()
    before = steady["to_asm1.inlet"]
    after = steady["to_asm1.outlet"]
    assert pytest.approx((before.COD - 1000 * (before.S_ch4 + before.S_h2), before.TN)) == (after.COD, after.TN)
    assert steady.mass_balance().relative[:, "COD"].max() < 1e-9


def test_a_neutral_feed_has_no_charge():
    steady = sludge_line(neutral=True).steady_state()
    feed = steady["digester.inlet"]
    ions = ADM1().speciation(steady["digester.pH"], 35)
    weak = sum(charge * feed[name] for name, charge in ions.charges.items())
    assert feed.S_cat - feed.S_an + weak + ions.water == pytest.approx(0, abs=1e-12)


def test_the_digester_heats_its_feed_and_brings_its_own_parameters():
    model = sludge_line(ASM1(temperature=10).carrying_temperature())
    steady = model.steady_state({"digester.temperature": 37})
    assert (steady["digester.heating"], steady["out.inlet.temperature"]) == pytest.approx((180 * 27 * 4186 / 3600, 10))
    assert steady["to_adm1.reaction_temperature"] == 37
    slower = model.steady_state({"digester.temperature": 37, "digester.medium.k_hyd_pr": 0.1})
    assert slower["digester.methane"] < 0.9 * steady["digester.methane"]


def test_an_interface_needs_its_two_media():
    plant = fs.Flowsheet(ASM1())
    units = {"feed": Influent(1), "to_adm1": ASM1ToADM1(), "tank": Tank(), "out": Sink()}
    plant.connect(*(plant.add(name, unit) for name, unit in units.items()))
    with pytest.raises(fs.FlowsheetError, match="needs ASM1 at its inlet and ADM1 at its outlet"):
        plant.compile()
