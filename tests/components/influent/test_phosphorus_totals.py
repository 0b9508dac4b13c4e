"""Laboratory totals as the species of ASM2d and ASM3."""

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import ASM1, ASM3, ASM2d, Fractionation, Influent, Sink

TYPICAL = {"COD": 420, "TSS": 230, "TKN": 50, "TN": 52, "S_NO3": 2, "TP": 10, "S_PO4": 4}


def source(medium, **influent):
    plant = fs.Flowsheet(medium)
    plant.connect(plant.add("feed", Influent(flow=1000, **influent)), plant.add("out", Sink()))
    return plant.compile()


@pytest.fixture(scope="module")
def model():
    return source(ASM2d(), concentrations={"S_ALK": 6, "X_MeP": 9}, fractionation=Fractionation(S_A=0.05))


@pytest.mark.parametrize("given", ["COD TP", "COD TKN TP S_PO4", "COD TSS TKN TP", "COD TSS TN S_NO3 TP S_PO4"])
def test_whatever_is_measured_comes_out_again(model, given):
    rng = np.random.default_rng(1)
    strength = rng.uniform(0.2, 2, 30)
    table = pd.DataFrame({name: TYPICAL[name] * strength * rng.uniform(0.95, 1.05, 30) for name in given.split()})
    stream = model.simulate(table.index, parameters={"feed": table, "medium.i_P_XS": 0.012})["feed.outlet"]
    np.testing.assert_allclose(stream[table.columns], table, rtol=1e-11)
    assert (stream >= 0).all(axis=None)
    assert (stream["S_ALK"] == 6).all()


@pytest.mark.parametrize("kind", [ASM2d, ASM3])
def test_the_default_shares_are_those_of_asm1(kind):
    feed = source(kind(), concentrations={"COD": 400, "TKN": 45}).steady_state()["feed.outlet"]
    ready = feed["S_S"] if kind is ASM3 else feed["S_F"] + feed["S_A"]
    assert [ready, feed["X_H"], feed["TKN"], feed["S_ALK"]] == pytest.approx([72.92, 29.56, 45, 7])


def test_a_share_of_asm1_passes_to_its_counterparts():
    species = Fractionation(S_S=0.25, S_A=0.02).split({"COD": 400, "TKN": 40, "S_ALK": 3}, ASM2d())
    assert [species[name] for name in ("S_F", "S_A", "S_ALK")] == pytest.approx([60, 8, 3])


@pytest.mark.parametrize(
    ("measured", "species", "parameter"),
    [({"TKN": 52, "S_NH4": 33}, "S_NH4", "i_N_XS"), ({"TP": 8, "S_PO4": 5}, "S_PO4", "i_P_XS")],
)
def test_a_total_wins_over_its_species_and_the_warning_has_the_cure(measured, species, parameter):
    lab = {"COD": 420} | measured
    total = next(iter(measured))
    with pytest.warns(fs.FlowsheetWarning, match=f"{total} is kept, so {species} is") as caught:
        found = Fractionation().split(lab, ASM2d())
    assert ASM2d().composite(total, found) == pytest.approx(measured[total])
    content = float(str(caught[0].message).split("content of ")[1].split()[0])
    assert Fractionation().split(lab, ASM2d(**{parameter: content}))[species] == pytest.approx(lab[species], rel=2e-3)


def test_a_laboratory_sheet(model, tmp_path):
    path = tmp_path / "lab.csv"
    path.write_text("day,COD [mg/L],Total P [mg P/L],PO4-P [mg/L],NO3-N\n0,400,9,4,1\n1,300,7,3,1\n")
    stream = model.simulate([0, 1], parameters={"feed": fs.read_series(path)})["feed.outlet"]
    assert stream.loc[0, ["COD", "TP", "S_PO4", "S_NO3"]].tolist() == pytest.approx([400, 9, 4, 1])
    with pytest.warns(fs.FlowsheetWarning, match="no input for the columns Total P, PO4-P"):
        source(ASM1(), fractionation=Fractionation(S_I=0.05)).simulate(
            [0, 1], parameters={"feed": fs.read_series(path)}
        )


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        ({"COD": 400, "TP": 1}, "TP is less than what"),
        ({"COD": 400, "TP": 6, "S_PO4": 7}, "TP is less than S_PO4"),
        ({"TP": 8}, "only beside COD or TSS"),
    ],
)
def test_refused(measured, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        Fractionation().split(measured, ASM2d())
