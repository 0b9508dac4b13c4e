import numpy as np
import pytest

import flowsheet as fs
from components import ASM1, WATS, ASM1ToWATS, Influent, Sink, Tank, Tracer, Translator, WATSToASM1


class Lumped(fs.Medium):
    organics = fs.Species("kg/m3", cod=1000, nitrogen=20)
    ammonium = fs.Species("g/m3", nitrogen=1)


class Dye(fs.Medium):
    C = fs.Species("kg/m3")


def chain(source, concentrations, translator, target):
    upstream = fs.Flowsheet(medium=source)
    upstream.expose("outlet", upstream.add("feed", Influent(100, concentrations)))
    plant = fs.Flowsheet(medium=target)
    plant.connect(plant.add("town", upstream), plant.add("translator", translator), plant.add("sink", Sink()))
    return plant.compile()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("source", "translator", "target"), [(WATS, WATSToASM1, ASM1), (ASM1, ASM1ToWATS, WATS)])
def test_cod_nitrogen_and_charge_are_conserved_whatever_the_contents(source, translator, target, seed):
    random = np.random.default_rng(seed)
    fed = {name: random.uniform(10, 60) for name in source().species if name != "X_BA"}
    contents = {
        f"{unit}.{name}": random.uniform(0.02, 0.08) for unit in ("medium", "town.medium") for name in ("i_XB", "i_XP")
    }
    steady = chain(source(), fed, translator(), target()).steady_state(contents)
    for name in ("flow", "COD", "TN", "TSS", "S_O", "S_I"):
        assert steady[f"sink.inlet.{name}"] == pytest.approx(steady[f"town.outlet.{name}"], rel=1e-12)
    charge = [steady[f"{port}.S_NH"] / 14 - steady[f"{port}.S_ALK"] for port in ("town.outlet", "sink.inlet")]
    assert charge[0] == pytest.approx(charge[1], rel=1e-12)
    assert steady.mass_balance().relative.max() < 1e-12


def test_there_and_back_again_changes_nothing():
    fed = {"S_I": 30, "S_S": 70, "X_I": 51, "X_S": 202, "X_BH": 28, "S_NO": 1, "S_NH": 32, "X_ND": 11, "S_ALK": 7}
    sewer = fs.Flowsheet(medium=WATS(mu_H=0))
    pipe = sewer.add("pipe", Tank(volume=1))
    sewer.expose("inlet", pipe)
    sewer.expose("outlet", pipe)
    plant = fs.Flowsheet(medium=ASM1())
    units = {"feed": Influent(100, fed), "there": ASM1ToWATS(), "sewer": sewer, "back": WATSToASM1(), "sink": Sink()}
    plant.connect(*(plant.add(name, unit) for name, unit in units.items()))
    steady = plant.compile().steady_state({"there.quick_share": 0.5})
    assert steady["sewer.pipe.X_S1"] == pytest.approx(101)
    assert steady["sink.inlet.c"].to_dict() == pytest.approx(dict.fromkeys(ASM1().species, 0) | fed)


def test_nitrifiers_do_not_vanish_unannounced():
    with pytest.warns(fs.FlowsheetWarning, match="no nitrifiers"):
        steady = chain(ASM1(), {"X_BA": 10}, ASM1ToWATS(), WATS()).steady_state()
    assert [steady["sink.inlet.X_S2"], steady["sink.inlet.X_ND"]] == pytest.approx([10, 0.8])


def test_routes_and_a_remainder_join_any_two_media():
    routes = {"organics": {"S_S": 250, "X_S": 750}, "ammonium": "S_NH"}
    translator = Translator(routes, remainder={"N": "X_ND"})
    steady = chain(Lumped(), {"organics": 0.4, "ammonium": 30}, translator, ASM1()).steady_state()
    assert steady[[f"sink.inlet.{name}" for name in ("S_S", "X_S", "S_NH", "X_ND")]].tolist() == pytest.approx(
        [100, 300, 30, 8]
    )


def test_shares_may_follow_the_stream():
    class Septic(Translator):
        def shares(self):
            soluble = self.inlet.ammonium / (self.inlet.ammonium + 10)
            return {"organics": {"S_S": 1000 * soluble, "X_S": 1000 * (1 - soluble), "S_ND": 20}, "ammonium": "S_NH"}

    steady = chain(Lumped(), {"organics": 0.4, "ammonium": 30}, Septic(), ASM1()).steady_state()
    assert steady["sink.inlet.S_S"] == pytest.approx(300)


def test_a_species_of_the_same_name_is_converted_to_its_new_unit():
    assert chain(Dye(), {"C": 0.5}, Translator(), Tracer()).steady_state()["sink.inlet.C"] == pytest.approx(500)


def test_a_species_is_dropped_only_when_asked():
    routes = {"organics": None, "ammonium": "C"}
    steady = chain(Lumped(), {"organics": 1, "ammonium": 3}, Translator(routes, conserve=()), Tracer()).steady_state()
    assert steady["sink.inlet.C"] == 3


def test_a_remainder_that_runs_out_is_reported():
    with pytest.warns(fs.FlowsheetWarning, match="S_NH falls to -8 to close the balance of N"):
        chain(WATS(i_XB=0), {"X_Hw": 100, "S_ALK": 7}, WATSToASM1(), ASM1()).steady_state()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "organics of Lumped has nowhere to go in ASM1"),
        ({"routes": {"organics": {"X_S": 900, "X_ND": 20}, "ammonium": "S_NH"}}, "organics changes COD by -100"),
        ({"routes": {"organics": {"X_S": 1000}, "ammonium": "S_NH"}}, "organics changes N by -20"),
        ({"routes": {"organic": "X_S"}}, "Did you mean 'organics'"),
        ({"routes": {"organics": "XS"}}, "Did you mean 'X_S'"),
        ({"routes": {"organics": 5}}, "must be a species, a dict"),
        ({"routes": {"organics": "X_S", "ammonium": "S_NH"}, "remainder": {"N": "S_I"}}, "S_I holds no N"),
        ({"remainder": {"Fe": "S_I"}}, "not 'Fe'"),
        ({"conserve": [["COD"]]}, "balances COD, N, P and charge"),
    ],
)
def test_a_wrong_translation_is_refused(arguments, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        chain(Lumped(), {"organics": 1}, Translator(**arguments), ASM1()).steady_state()
