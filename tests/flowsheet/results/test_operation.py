"""Operating figures against calculations by hand."""

import numpy as np
import pytest

import flowsheet as fs
from components import ASM1, Influent, Settler, Sink, Splitter, Tank, Tracer
from components.plants import a2o, bsm1, bsm2

VOLUMES = {"tank1": 1000, "tank2": 1000, "tank3": 1333, "tank4": 1333, "tank5": 1333}


@pytest.fixture(scope="module")
def model():
    return bsm1.build().compile()


@pytest.fixture(scope="module")
def steady(model):
    return model.steady_state()


def test_the_figures_of_bsm1_are_those_worked_out_by_hand(steady):
    mass = sum(volume * steady[f"{tank}.TSS"] for tank, volume in VOLUMES.items())
    wasted = 385 * steady["sludge.inlet.TSS"]
    lost = wasted + 18061 * steady["effluent.inlet.TSS"]
    air = sum(VOLUMES[tank] * steady[f"{tank}.kla"] * (8 - steady[f"{tank}.S_O"]) for tank in VOLUMES)
    energies = {
        "Aeration": 8 / 1800 * 1333 * (240 + 240 + 84),
        "Internal recycle pump": 0.004 * 55338,
        "Return sludge pump": 0.008 * 18446,
        "Waste sludge pump": 0.05 * 385,
        "Mixer in tank1": 120,
        "Mixer in tank2": 120,
    }
    cod = 30 + 69.5 + 51.2 + 202.32 + 28.17
    nitrogen = 31.56 + 6.95 + 10.59 + 0.08 * 28.17 + 0.06 * 51.2
    expected = {
        "Sludge age (SRT)": mass / lost,
        "Sludge age with the settler": (mass + 600 * steady["settler.solids"].sum()) / lost,
        "Mixed-liquor solids (MLSS)": mass / 5999,
        "Retention time (HRT)": 24 * 5999 / 18446,
        "Load per biomass (F/M)": 18446 * 0.65 * (69.5 + 202.32 + 0.92 * 28.17) / mass,
        "Return sludge (RAS)": 18446,
        "Return ratio": 100,
        "Solids in the return sludge": steady["sludge.inlet.TSS"],
        "Waste sludge (WAS)": 385,
        "Wasted solids": wasted / 1000,
        "Oxygen demand": (air - 18446 * steady["tank5.S_O"]) / 1000,
        "Surface loading, settler": 18061 / 1500,
        "Solids loading, settler": 36892 * steady["tank5.TSS"] / 1500 / 1000,
        **{f"Energy: {title}": energy for title, energy in energies.items()},
        "Energy: all of these": sum(energies.values()),
        "Energy per volume treated": sum(energies.values()) / 18446,
        "COD removal": 100 * (1 - 18061 * steady["effluent.inlet.COD"] / (18446 * cod)),
        "Nitrogen removal": 100 * (1 - 18061 * steady["effluent.inlet.TN"] / (18446 * nitrogen)),
    }
    assert steady.operating_figures().value.to_dict() == pytest.approx(expected, rel=1e-6)


def test_a_laboratorys_names_mean_the_effluent_unless_they_say_otherwise(steady):
    table = steady.compliance({"NH4-N": 4, "nitrate": 9, "Effluent COD": 100, "snh": 4, "sludge.tss": 1})
    members = ["S_NH", "S_NO", "COD", "S_NH"]
    assert list(table.index.get_level_values("name")) == [*(f"effluent.inlet.{n}" for n in members), "sludge.inlet.TSS"]
    for name in ("Influent COD", "Influent flow", "Total"):
        with pytest.raises(fs.FlowsheetError, match="has no"):
            steady.compliance({name: 100})


def test_the_figures_of_a_run_do_not_depend_on_its_reported_times(model, steady):
    pulses = {"wastage.side_flow": fs.steps({0: 0, "8 h": 4620, "10 h": 0}), "tank5.kla": fs.steps({0: 0, "18 h": 336})}
    figures = model.simulate([0, 1], steady, pulses).operating_figures().value
    assert figures["Waste sludge (WAS)"] == pytest.approx(385, rel=1e-4)
    assert figures["Energy: Aeration"] == pytest.approx(8 / 1800 * 1333 * 564, rel=1e-4)


def test_the_sludge_line_of_bsm2_is_no_part_of_its_activated_sludge():
    steady = bsm2.build().compile().steady_state()
    figures = steady.operating_figures().value
    assert figures["Waste sludge (WAS)"] == pytest.approx(300)
    assert figures["Retention time (HRT)"] == pytest.approx(24 * 12000 / steady["primary.outlet.flow"])
    assert figures["COD removal"] == pytest.approx(
        100 * (1 - steady["effluent.inlet.load.COD"] / steady["feed.outlet.load.COD"])
    )
    assert figures["Energy: all of these"] == pytest.approx(
        steady["energy.net_electricity"] + steady["energy.electricity"]
    )


def test_blowers_count_in_place_of_the_estimate_and_phosphorus_where_there_is_any():
    steady = a2o.build().compile().steady_state()
    figures = steady.operating_figures().value
    assert "Energy: Aeration" not in figures
    assert figures["Energy: aerobic1_air"] == pytest.approx(24 * steady["aerobic1_air.power"])
    assert figures["Phosphorus removal"] == pytest.approx(
        100 * (1 - steady["effluent.inlet.load.TP"] / steady["feed.outlet.load.TP"])
    )


class Cyclone(fs.Component):
    """A user's own separator, with ports of its own names. It catches every particle."""

    inlet, top, apex = fs.Inlet(), fs.Outlet(), fs.Outlet()

    def equations(self):
        caught = np.array(self.medium.particulate, dtype=float)
        yield fs.Eq(self.apex.flow, 500)
        yield fs.Eq(self.top.flow, self.inlet.flow - 500)
        yield fs.Eq(self.top.c, self.inlet.c * (1 - caught))
        yield fs.Eq(self.apex.c, self.inlet.c * (1 - caught + caught * self.inlet.flow / 500))


def add_lane(plant, name, source, wasted):
    tank = plant.add(name, Tank(volume=500, kla=200))
    drawn = plant.add(f"{name}_waste", Splitter(side_flow=wasted))
    cyclone = plant.add(f"{name}_cyclone", Cyclone())
    plant.connect(source, tank, drawn, cyclone)
    plant.connect(cyclone.top, "effluent")
    plant.connect(cyclone.apex, tank)
    plant.connect(drawn.side, "sludge")


def test_each_lane_of_a_users_plant_has_the_sludge_age_of_its_volume_over_the_mixed_liquor_wasted():
    plant = fs.Flowsheet(ASM1())
    units = {"feed": Influent(2000, bsm1.CONCENTRATIONS), "buffer": Tank(300), "split": Splitter(side_fraction=0.5)}
    plant.connect(*(plant.add(name, unit) for name, unit in units.items()))
    plant.add("effluent", Sink())
    plant.add("sludge", Sink())
    add_lane(plant, "north", "split.outlet", 50)
    add_lane(plant, "south", "split.side", 25)
    plant.consumer("Lift", "feed.flow", "30 Wh/m3")
    figures = plant.compile().steady_state().operating_figures().value
    assert [figures[f"Sludge age (SRT), {lane}"] for lane in ("north", "south")] == pytest.approx([10, 20])
    assert figures["Return sludge (RAS), north"] == pytest.approx(500)
    assert figures["Retention time (HRT), south"] == pytest.approx(12)
    assert figures["Energy: Lift"] == pytest.approx(60)
    assert not any("loading" in title or "Phosphorus" in title for title in figures.index)


def test_removal_ends_where_the_effluent_meets_other_water():
    plant = fs.Flowsheet(ASM1())
    plant.add("feed", Influent(1000, bsm1.CONCENTRATIONS))
    plant.add("effluent", Tank(50))
    plant.add("sludge", Sink())
    add_lane(plant, "lane", "feed.outlet", 50)
    plant.connect("effluent", plant.add("river", Tank(5000)), plant.add("sea", Sink()))
    plant.connect(plant.add("upstream", Influent(50000, {"S_I": 10})), "river")
    steady = plant.compile().steady_state()
    left = steady["effluent.outlet.load.COD"] / steady["feed.outlet.load.COD"]
    assert steady.operating_figures().value["COD removal"] == pytest.approx(100 * (1 - left))


def test_what_cannot_be_found_is_left_out():
    plant = fs.Flowsheet(Tracer())
    plant.connect(plant.add("feed", Influent(100, 5)), plant.add("tank", Tank(50)), plant.add("drain", Sink()))
    assert plant.compile().steady_state().operating_figures().empty
    plant.consumer("Pump", "pump.flow", 0.1)
    with pytest.warns(fs.FlowsheetWarning, match="'Pump' is left out"):
        assert plant.compile().steady_state().operating_figures().empty

    plant = fs.Flowsheet(ASM1())
    settler = plant.add("settler", Settler(area=100, underflow_rate=500))
    plant.connect(plant.add("feed", Influent(1500, {"X_I": 4000})), settler, plant.add("out", Sink()))
    plant.connect(settler.underflow, plant.add("sludge", Sink()))
    figures = plant.compile().steady_state().operating_figures().value.to_dict()
    assert figures == pytest.approx({"Surface loading, settler": 10, "Solids loading, settler": 45})
