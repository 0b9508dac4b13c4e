import contextlib
import pickle
import random
import warnings

import numpy as np
import openpyxl
import pytest

import flowsheet as fs
from components import ASM1, Influent, Sink, Tank

SPECIES = {
    "S": fs.Species(cod=1),
    "X": fs.Species(particulate=True, cod=1, nitrogen="i_N", start=100),
    "S_O": fs.Species(cod=-1),
    "S_NH": fs.Species(nitrogen=1),
}
PARAMETERS = {"mu": fs.Parameter(4, "1/d"), "K_S": 10, "Y": 0.625, "b": 0.5, "i_N": 0.08}
MATRIX = "process,S,X,S_O,S_NH,rate\ngrowth,-1/Y,1,?,?,mu*S/(K_S+S)*X\ndecay,,-1.0,?,?,b*X\n"
EXPECTED = [[-1.6, 1, -0.6, -0.08], [0, -1, -1, 0.08]]


def read(path, **options):
    return fs.read_medium(path, **{"species": SPECIES, "parameters": PARAMETERS} | options)


def check(medium):
    np.testing.assert_allclose(medium.matrix(), EXPECTED, rtol=1e-14)
    np.testing.assert_allclose(medium.process_rates({"S": 10, "X": 100}), [200, 50], rtol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        "\n".join(",".join(line.split(",")[::-1]) for line in MATRIX.replace("process", "").splitlines()),
        MATRIX.replace(",", "\t").replace("process", "").replace("rate", "").encode("utf-16"),
        MATRIX.replace(",", ";").replace("1.0", "1,0").replace("\n", ";\r\n"),
        "A small model, 2024\n\n"
        + MATRIX.replace("rate\n", "Process rate [g/m3/d]\n,g/m3,g/m3,g/m3,g N/m3,\nBiomass\n"),
        "#,Process,rho,SNH,so,X,S,Remark\n1,growth,mu*S/(KS+S)*X,?,?,1,−1/Y,Monod\n2,decay,b·X,?,?,-1,-,\n",
    ],
)
def test_text_files(write, text):
    medium = read(write(text))
    check(medium)
    assert medium.matrix().index.tolist() == ["growth", "decay"]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Matrix")
    sheet.append([None, "S", "X", "S_O", "S_NH"])
    sheet.append(["growth", "=-1/Y", 1, "?", -0.08, "mu*S/(K_S+S)*X"])
    sheet.append(["decay", 0, -1, "?", "?", "b*X"])
    book.save(tmp_path / "model.xlsx")
    check(read(tmp_path / "model.xlsx"))
    sheet["B2"] = "=-1/Yield"
    book.save(tmp_path / "model.xlsx")
    with pytest.raises(fs.FlowsheetError, match=r"sheet 'Matrix', cell B2 \(S\): 'Yield' is not among the parameters"):
        read(tmp_path / "model.xlsx")


def test_solved_coefficients_follow_the_parameters_in_a_chemostat(write):
    plant = fs.Flowsheet(medium=pickle.loads(pickle.dumps(read(write(MATRIX)))))
    feed = plant.add("feed", Influent(flow=1, concentrations={"S": 200, "S_O": 500, "S_NH": 30}))
    plant.connect(feed, plant.add("tank", Tank(volume=1)), plant.add("out", Sink()))
    steady = plant.compile().steady_state({"medium.Y": 0.5, "medium.i_N": 0.1})
    substrate = 10 * 1.5 / (4 - 1.5)
    biomass = 0.5 * (200 - substrate) / 1.5
    expected = [substrate, biomass, 500 - (200 - substrate - biomass), 30 - 0.1 * biomass]
    assert [steady[f"out.inlet.{name}"] for name in SPECIES] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1/Y,", "-1/(Y,", r"row 2, column 2 \(S\): in '-1/\(Y', a closing bracket"),
        ("-1/Y,", "-1/(Y-Y),", "row 2, column 2 .* the coefficient is -?inf"),
        ("b*X", "X/(b-0.5)", "row 3, column 6 .* not finite"),
        ("-1/Y,", "-X/Y,", "row 2, column 2 .* belongs in the rate"),
        ("-1/Y,", "(1.6),", "row 2, column 2 .* negative number"),
        (
            "process,S,X,S_O,S_NH,rate\ngrowth",
            "P,S,X,S_O,S_NH,rate\n-1",
            "row 1, column 1: 'P' is not among the species",
        ),
        ("-1/Y,", "?,", "row 2, column 2 .* does not determine S, S_O, S_NH"),
        ("K_S+", "K_Z+", r"row 2, column 6 \(rate\): 'K_Z' .* Did you mean 'K_S'"),
        ("b*X", "", "row 3, column 6 .* 'decay' has no rate"),
        ("b*X", "?", "row 3, column 6"),
        ("b*X", "min(b,1)*X", "row 3, column 7"),
        ("b*X", "open('x')", "row 3, column 6 .* 'open' is no function"),
        ("decay", "growth", "row 3: a process above is 'growth' too"),
        ("S_NH,", "S_PO4,", "row 1, column 5: 'S_PO4' is not among the species"),
        ("S_NH,", "SO,", "row 1, column 5: S_O has a column already"),
        ("process,S,X,S_O,S_NH", "a,b,c,d,e", "no header"),
    ],
)
def test_a_mistake_names_its_cell(write, old, new, message):
    with pytest.raises(fs.FlowsheetError, match=rf"data\.csv.*{message}"):
        read(write(MATRIX.replace(old, new)))


def test_doubtful_content_is_reported(write):
    with pytest.warns(fs.FlowsheetWarning, match=r"decay \(COD -1\)"):
        read(write(MATRIX.replace("-1.0,?", "-1.0,")))
    with pytest.warns(fs.FlowsheetWarning, match=r"not used.*row 4 \('COD'\)"):
        check(read(write(MATRIX + "COD,1,1,-1,,\n")))
    with pytest.warns(fs.FlowsheetWarning, match="does not use the parameters K_O"):
        read(write(MATRIX), parameters=PARAMETERS | {"K_O": 0.2})


def test_species_and_parameters_from_a_medium(write):
    path = write("process,S_ND,S_NH,S_ALK,rate\nammonification,-1,?,?,k_a*S_ND*X_BH\n")
    medium = pickle.loads(pickle.dumps(fs.read_medium(path, species=ASM1(i_XB=0.07), parameters={"k_a": 0.1})))
    assert medium.matrix().loc["ammonification"].tolist() == ASM1().matrix().loc["ammonification"].tolist()
    assert medium.process_rates({"S_ND": 2, "X_BH": 5}) == pytest.approx([1])
    assert medium.composite("TKN", {"X_BH": 100}) == pytest.approx(7)


def test_mangled_matrices_raise_nothing_else(write):
    rng, accepted = random.Random(0), 0
    for _ in range(300):
        at = rng.randrange(len(MATRIX))
        text = MATRIX[:at] + rng.choice(["", *',\n?"(#;0 ', ",,"]) + MATRIX[at + rng.choice([0, 1, 9, 40]) :]
        with contextlib.suppress(fs.FlowsheetError), warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.FlowsheetWarning)
            assert np.isfinite(read(write(text)).matrix()).all(axis=None), text
            accepted += 1
    assert accepted > 10


def test_the_asm1_matrix_of_another_package(data):
    asm1 = ASM1()
    nitrate = fs.Species(cod=-32 / 7, nitrogen=1, charge=-1 / 14)
    species = asm1.species | {"S_NO": nitrate, "S_N2": fs.Gas(cod=-12 / 7, nitrogen=1)}
    parameters = {
        name: getattr(asm1, name)
        for name, field in asm1.fields.items()
        if isinstance(field, fs.Parameter) and not name.startswith(("theta", "temperature"))
    }
    medium = fs.read_medium(data / "as-found" / "asm1-matrix.tsv", species=species, parameters=parameters)

    c = np.random.default_rng(0).uniform(0.1, 200, (50, 13))
    np.testing.assert_allclose(medium.process_rates(c), asm1.process_rates(c), rtol=1e-10)
    expected = asm1.matrix().to_numpy(copy=True)
    reduced = (1 - 0.67) / 0.67 * 7 / 20
    expected[1, [8, 12, 13]] = -reduced, (reduced - 0.08) / 14, reduced
    expected[2, 7] = 1 - 32 / 7 / 0.24
    np.testing.assert_allclose(medium.matrix(), expected, rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(medium.matrix(), asm1.matrix(), rtol=2e-3, atol=1e-15)
    assert medium.conservation().abs().max(axis=None) < 1e-14
    lent = fs.read_medium(data / "as-found" / "asm1-matrix.tsv", species=asm1)
    np.testing.assert_allclose(lent.matrix(), expected, rtol=1e-12, atol=1e-15)


def test_phosphorus_solves_an_open_coefficient(tmp_path):
    path = tmp_path / "growth.csv"
    path.write_text("process,S,X,S_O,S_NH,S_PO4,S_ALK,rate\ngrowth,-1.6,1,?,?,?,?,4*S/(10+S)*X\n")
    species = {
        "S": fs.Species(cod=1),
        "X": fs.Species(particulate=True, cod=1, nitrogen=0.07, phosphorus="i_P"),
        "S_O": fs.Species(cod=-1),
        "S_NH": fs.Species(nitrogen=1, charge=1 / 14),
        "S_PO4": fs.Species(charge=-1.5 / 31, phosphorus=1),
        "S_ALK": fs.Species("mol/m3", charge=-1),
    }
    row = fs.read_medium(path, species=species, parameters={"i_P": 0.02}).matrix().loc["growth"]
    assert row.tolist() == pytest.approx([-1.6, 1, -0.6, -0.07, -0.02, -0.07 / 14 + 0.03 / 31])


def test_carbon_and_a_declared_quantity_solve_open_coefficients(tmp_path):
    path = tmp_path / "sulfate.csv"
    path.write_text("process,S_ac,X,S_IC,SO4,H2S,rate\nreduction,-1,0.05,?,?,?,8*S_ac*X\n")
    species = {
        "sulfur": fs.Conserved("S"),
        "S_ac": fs.Species("kg/m3", cod=1, carbon=0.03125),
        "X": fs.Species("kg/m3", cod=1, carbon=0.03),
        "S_IC": fs.Species("kmol/m3", carbon=1),
        "SO4": fs.Species("kmol/m3", sulfur=1),
        "H2S": fs.Species("kmol/m3", sulfur=1, cod=64),
    }
    medium = fs.read_medium(path, species=species)
    assert medium.matrix().loc["reduction"].tolist() == pytest.approx([-1, 0.05, 0.02975, -0.95 / 64, 0.95 / 64])
    assert list(medium.conservation()) == ["COD", "N", "C", "S", "charge"]
