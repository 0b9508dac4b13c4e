"""Units of every topic, in water that carries its temperature."""

import pytest

import flowsheet as fs
from components import (
    ADM1,
    ASM1,
    WATS,
    Influent,
    MembraneTank,
    SewerPipe,
    Sink,
    Subcatchment,
    Translator,
    WATSToASM1,
)
from components.catchment import EventMeanWashoff, LandUse, Pollutant


def outflow(medium, *units):
    plant = fs.Flowsheet(medium)
    plant.connect(*(plant.add(f"unit{place}", unit) for place, unit in enumerate(units)), plant.add("out", Sink()))
    if "retentate" in units[-1].fields:
        plant.connect(f"unit{len(units) - 1}.retentate", plant.add("sludge", Sink()))
    return plant.compile().steady_state()["out.inlet"]


def source(medium, concentrations):
    town = fs.Flowsheet(medium)
    town.expose("outlet", town.add("feed", Influent(100, concentrations)))
    return town


@pytest.mark.parametrize("temperature", [8, 22])
def test_a_sewer_takes_up_oxygen_as_at_a_set_temperature(temperature):
    carried = outflow(ASM1().carrying_temperature(), Influent(9000, {"temperature": temperature}), SewerPipe(cells=3))
    fixed = outflow(ASM1(temperature=temperature), Influent(9000), SewerPipe(cells=3))
    # Two published formulas for the saturation differ by this much.
    assert pytest.approx(fixed.S_O, rel=0.015) == carried.S_O


def test_no_share_of_the_temperature_is_held_back_or_washed_off():
    medium = ASM1(temperature=11).carrying_temperature()
    streets = LandUse(pollutants=[Pollutant("X_I", EventMeanWashoff(90))])
    runoff = outflow(medium, Subcatchment(area=1, rain=5, imperviousness=1, removal=0.5, land_uses=[streets]))
    assert (runoff.temperature, runoff.X_I) == pytest.approx((11, 90), rel=1e-3)
    membrane = MembraneTank(retentate_rate=10, solute_retention=0.5, kla=100)
    assert outflow(medium, Influent(100), membrane).temperature == pytest.approx(11)


@pytest.mark.parametrize("sewage", [WATS(temperature=9), WATS(temperature=9).carrying_temperature()])
def test_a_translator_hands_the_temperature_on(sewage):
    assert outflow(ASM1().carrying_temperature(), source(sewage, {}), WATSToASM1()).temperature == pytest.approx(9)
    assert "temperature" not in outflow(ASM1(), source(sewage, {}), WATSToASM1())


def test_a_translator_closes_what_both_media_conserve():
    class Sewage(fs.Medium):
        organics = fs.Species(cod=1, carbon=0.4)

    translator = Translator({"organics": {"S_su": 0.001}}, remainder={"C": "S_IC"})
    feed = outflow(ADM1(), source(Sewage(), {"organics": 1000}), translator)
    assert feed["S_IC"] == pytest.approx(0.4 / 12 - 0.0313)


def test_kelvins_are_refused():
    with pytest.raises(fs.FlowsheetError, match="288 °C is above boiling"):
        outflow(ASM1().carrying_temperature(), Influent(100, {"temperature": 288}))
