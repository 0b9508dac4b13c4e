"""The membrane tank, the diffusers and the dosing of metal salts, against figures worked out by hand."""

import pytest

import flowsheet as fs
from components import ASM1, ASM2d, Diffusers, Influent, MembraneTank, MetalDosing, Sink, Tank
from components.reactors.diffusers import solubility


def line(medium, feed, flow=10000, **units):
    plant = fs.Flowsheet(medium)
    added = [plant.add(name, unit) for name, unit in units.items()]
    plant.connect(plant.add("feed", Influent(flow, feed)), *added, plant.add("out", Sink()))
    return plant


def test_a_membrane_holds_solids_for_the_volume_over_the_wastage():
    plant = line(ASM1(10), {"X_I": 50, "S_I": 30}, tank=MembraneTank(3000, retentate_rate=100, area=20000))
    plant.connect("tank.retentate", plant.add("sludge", Sink()))
    model = plant.compile()
    steady = model.steady_state()
    assert list(steady[["tank.X_I", "out.inlet.TSS", "out.inlet.S_I"]]) == pytest.approx([5000, 0, 30])
    # Water is 1.303 times as viscous at 10 °C as at 20 °C.
    assert steady["tank.pressure"] == pytest.approx(9900 / 24 / 20 * 1.303 / 200, rel=6e-3)
    with pytest.raises(fs.SimulationError, match="exceeds the feed"):
        model.simulate([0, 1], parameters={"feed.flow": 50})


def test_the_solubility_of_oxygen_is_that_of_the_tables():
    assert [solubility(degrees) for degrees in (0, 10, 20, 30)] == pytest.approx([14.621, 11.288, 9.092, 7.559], 1e-4)


def aerated(medium, **diffusers):
    plant = line(medium, {}, tank=Tank(1000))
    Diffusers("1000 m3/h", depth=5, efficiency=0.3, **diffusers).aerate(plant, "tank")
    return plant.compile()


def test_clean_water_without_oxygen_takes_up_the_rated_share():
    start = aerated(ASM1(20), alpha=1, fouling=1, beta=1).simulate([0, 1e-6], {"tank.c": 0})
    assert start["tank.oxygen_transfer"].iloc[0] == pytest.approx(0.3 * 24000 * 1293 * 0.2314, rel=1e-3)


# Where the water carries its temperature, a tank follows it by BSM2's formula for the solubility.
@pytest.mark.parametrize(("medium", "tolerance"), [(ASM1(10), 3e-4), (ASM1(10).carrying_temperature(), 1e-2)])
def test_transfer_and_power_on_a_cold_mountain(medium, tolerance):
    model = aerated(medium, altitude=1500)
    start = model.simulate([0, 1e-6], {"tank.c.S_O": 2})
    over = 0.33 * 5 * 9.79
    saturation = 0.95 * 11.288 * (84.556 + over) / 101.325
    share = 0.6 * 0.9 * 1.024**-10 * (saturation - 2) / (9.092 * (101.325 + over) / 101.325)
    assert start["tank.oxygen_transfer"].iloc[0] == pytest.approx(share * 0.3 * 24000 * 299.1, rel=tolerance)
    kilograms_a_second = 1000 * 1.293 / 3600
    power = kilograms_a_second * 1.005 * 293.15 / 0.7 * (((84.556 + 48.95 + 7) / 84.556) ** 0.2857 - 1)
    assert start["tank_air.power"].iloc[0] == pytest.approx(power, rel=2e-3)


@pytest.mark.parametrize(
    "rate", [{"dose": 13.8}, {"metal_mass": 138}, {"product_mass": "1 t/d"}, {"product_flow": f"{1000 / 1.42} L/d"}]
)
def test_a_tonne_of_ferric_chloride_in_each_unit(rate):
    steady = line(ASM2d(), {"S_ALK": 5}, dosing=MetalDosing(**rate)).compile().steady_state()
    moles = 138e3 / 55.845
    assert steady["out.inlet.load.X_MeOH"] == pytest.approx(106.87 * moles)
    assert steady["out.inlet.load.S_ALK"] == pytest.approx(5e4 - 3 * moles)
    assert steady.mass_balance().relative.max() < 1e-9


def test_alum_binds_phosphate_mole_for_mole_and_weighs_as_aluminium():
    dosing = MetalDosing("alum", dose=2.6982)
    plant = line(ASM2d(metal="aluminium", k_RED=0), {"S_PO4": 8, "S_ALK": 5}, dosing=dosing, tank=Tank(1e8))
    steady = plant.compile().steady_state()
    assert [steady["tank.S_PO4"], steady["tank.TSS"]] == pytest.approx([8 - 3.097, 12.2], rel=1e-3)


def test_dosing_says_what_is_wrong():
    with pytest.raises(fs.FlowsheetError, match="ASM1 has no X_MeOH"):
        line(ASM1(), {}, dosing=MetalDosing(dose=1)).compile()
    with pytest.raises(fs.FlowsheetError, match="one rate, not dose and metal_mass"):
        MetalDosing(dose=1, metal_mass=1)
    with pytest.raises(fs.FlowsheetError, match="Give or connect one of"):
        line(ASM2d(), {}, dosing=MetalDosing()).compile()
    with pytest.warns(fs.FlowsheetWarning) as caught:
        line(ASM2d(), {"S_ALK": 1}, dosing=MetalDosing("alum", dose=20)).compile().steady_state()
    assert "more alkalinity" in str(caught[0].message)
    assert "ASM2d(metal='aluminium')" in str(caught[1].message)
