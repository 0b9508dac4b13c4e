"""Treatment at the nodes of a sewer, against closed forms and beside SWMM."""

import casadi as ca
import numpy as np
import pytest

import flowsheet as fs
from components import Influent, Junction, Outfall, SewerLink, StorageUnit, Tracer, Treatment
from components.sewer import read_swmm


def test_a_junction_removes_a_share_and_the_balance_shows_it():
    plant = fs.Flowsheet(Tracer())
    plant.connect(
        plant.add("feed", Influent(2000, 50)),
        plant.add("screen", Junction(invert=0.5, treatment=Treatment(removal={"C": 0.4}))),
        plant.add("pipe", SewerLink(length=100, diameter=0.3)),
        plant.add("river", Outfall()),
    )
    result = plant.compile().simulate([0, 1])
    assert result["river.inlet.C"].iloc[-1] == pytest.approx(30, rel=1e-4)
    balance = result.mass_balance().loc[("plant", "C")]
    assert balance["treatment"] == pytest.approx(40_000, rel=1e-4)
    assert balance["relative"] < 1e-8


def test_an_expression_in_the_step_is_a_decay_in_a_still_pond():
    decay = Treatment(effluent={"C": lambda water: water.mixed("C") * ca.exp(-2 * water.step)})
    plant = fs.Flowsheet(Tracer())
    plant.add("pond", StorageUnit(initial_depth=1, initial=80, outlets=0, treatment=decay))
    result = plant.compile().simulate([0, 1], rtol=1e-5)
    assert result["pond.C"].iloc[-1] == pytest.approx(80 * np.exp(-2), rel=5e-3)
    assert result["pond.treatment.residence_time"].iloc[-1] == pytest.approx(1, rel=0.01)


POND = """[OPTIONS]
FLOW_UNITS {units}
FLOW_ROUTING DYNWAVE
END_DATE 01/02/2004
REPORT_STEP 0:10:00
ROUTING_STEP 5
[JUNCTIONS]
J 12 4
[STORAGE]
P 10 5 0 FUNCTIONAL 0 0 900
[OUTFALLS]
Out 9 FREE
[CONDUITS]
C J P 60 0.013 0 1.5
[ORIFICES]
O P Out SIDE 0 0.6
[XSECTIONS]
C CIRCULAR 1 0 0 0
O CIRCULAR 0.2 0 0 0
[POLLUTANTS]
TSS MG/L 0 0 0 0
Lead UG/L 0 0 0 0
[INFLOWS]
J FLOW Storm
J TSS Flush
J Lead "" CONCEN 1 1 30
[TIMESERIES]
Storm 0 0.01 1 0.2 4 0.02 24 0.01
Flush 0 200 2 120 24 60
[TREATMENT]
{treatment}
"""


@pytest.mark.parametrize(
    ("units", "treatment"),
    [
        ("CMS", "J TSS R = 0.6\nJ Lead R = 0.5 * R_TSS"),
        ("CFS", "J TSS C = 0.2 * TSS + 20 * STEP(FLOW - 0.1)\nJ Lead C = 12"),
        ("CMS", "P TSS C = 20 + (TSS - 20) * EXP(-0.2 / (DEPTH + 0.1) * DT / 3600)\nP Lead R = 0.3"),
        ("CFS", "P TSS R = 1 - EXP(-0.4 * HRT)\nP Lead R = 0.5 * R_TSS"),
    ],
)
def test_treatment_expressions_beside_swmm(tmp_path, units, treatment):
    pyswmm = pytest.importorskip("pyswmm")
    path = tmp_path / "pond.inp"
    path.write_text(POND.format(units=units, treatment=treatment))
    with pyswmm.Simulation(str(path)) as simulation:
        for _ in simulation:
            pass
        theirs = pyswmm.Nodes(simulation)["Out"].outfall_statistics["pollutant_loading"]
    network = read_swmm(path, conduits="lumped")
    ours = network.compile().simulate(network.times).integral(["node_Out.inlet.load.TSS", "node_Out.inlet.load.Lead"])
    grams = 1000 if units == "CMS" else 453.59237
    assert (ours / [grams, 1000 * grams]).tolist() == pytest.approx([theirs["TSS"], theirs["Lead"]], rel=0.03)


def test_a_resolved_network_treats_too(tmp_path):
    path = tmp_path / "pond.inp"
    path.write_text(POND.format(units="CMS", treatment="J TSS R = 0.6"))
    assert read_swmm(path).component("node_J").treatment is not None
