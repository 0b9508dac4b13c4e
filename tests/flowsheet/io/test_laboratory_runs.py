"""A plant's records drive a run: names with words around them, daily means, several files, and `flowsheet check`."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import ASM1, Fractionation, Influent, Sink
from flowsheet.command.main import main

MGD = 3785.411784


@pytest.fixture(scope="module")
def model():
    plant = fs.Flowsheet(medium=ASM1())
    plant.connect(plant.add("feed", Influent(777, fractionation=Fractionation(S_I=0.05))), plant.add("out", Sink()))
    return plant.compile()


def fed(model, table, times=(0, 1), **more):
    return model.simulate(times, parameters={"feed": table, **more})["feed.outlet"]


@pytest.mark.parametrize(
    "heading",
    [
        "Influent Flow (MGD),Influent COD (mg/L),Influent Ammonia as N (ppm)",
        "PLANT INF FLOW MGD,RAW COD MG/L,NH3-N CONC",
        "Flow (in) [MGD],COD (in),NH4 (in)",
        "TotalInfluentFlow_mgd,COD_lab,raw_sewage_NH4",
        "Avg Daily Flow Rate [mgd],COD 24-h composite,Measured S_NH",
    ],
)
def test_words_around_a_name(model, write, heading):
    path = write(f"time,{heading}\n0,5,400,30\n1,5,400,30\n")
    for table in (fs.read_series(path), pd.read_csv(path)):
        assert fed(model, table).loc[0, ["flow", "COD", "S_NH"]].tolist() == pytest.approx([5 * MGD, 400, 30])


@pytest.mark.parametrize("heading", ["FT101 (m3/d)", "Effluent flow (m3/d)", "Flow line 2"])
def test_a_flow_that_is_not_used_is_named_with_the_way_to_use_it(model, write, heading):
    path = write(f"time,{heading},S_I\n0,5,30\n1,5,30\n")
    with pytest.warns(fs.FlowsheetWarning, match="keeps its declared flow") as caught:
        assert fed(model, fs.read_series(path))["flow"][0] == 777
    columns = re.search(r"--columns '(.*?)'", str(caught[0].message))[1]
    assert fed(model, fs.read_series(path, columns=columns))["flow"][0] == 5


def test_a_flow_without_a_unit_far_from_the_declared_one_is_questioned(model, write):
    with pytest.warns(fs.FlowsheetWarning, match="'Average Inflow' states no unit.* 3.5, where feed declares 777"):
        fed(model, fs.read_series(write("time,Average Inflow\n0,3\n1,4\n")))


def test_solids_are_not_taken_for_substrate(model, write):
    with pytest.raises(fs.FlowsheetError, match="suspended solids or soluble substrate"):
        fed(model, fs.read_series(write("time,Influent SS\n0,200\n1,200\n")))


@pytest.mark.parametrize("heading", ["Temperature (C)", "Influent Temp degC", "T [°C]"])
def test_a_temperature_is_used_as_the_warning_says(model, write, heading):
    table = fs.read_series(write(f"time,Q,{heading}\n0,5,8\n1,5,10\n"))
    with pytest.warns(fs.FlowsheetWarning, match="'medium': table"):
        fed(model, table)
    result = model.simulate([0, 1], parameters={"feed": table, "medium": table})
    assert result["medium.temperature"].tolist() == [8, 10]


def load(stream):
    """The COD that passes, from values in the middles of equal intervals."""
    return (stream["flow"] * stream["COD"]).mean()


@pytest.mark.parametrize(
    ("heading", "means"), [("Q,COD", True), ("Daily flow (m3/d),COD composite", None), ("Q,COD", "Q,COD")]
)
def test_daily_means_keep_each_days_load(model, write, heading, means):
    table = fs.read_series(
        write(f"Date,{heading}\n2024-03-01,10,500\n2024-03-02,40,100\n2024-03-03,20,300"), means=means
    )
    stream = fed(model, table, np.arange(0.05, 3, 0.1))
    assert 3 * load(stream) == pytest.approx(5000 + 4000 + 6000)
    alone = model.simulate([0.9, 2.9], parameters={"feed.flow": table.iloc[:, 0]})
    assert alone["feed.outlet.flow"].tolist() == [10, 20]
    with pytest.warns(fs.FlowsheetWarning, match="beyond the data"):
        fed(model, table, [0, 4])


@pytest.mark.parametrize("ammonium", [False, True])
def test_flow_each_hour_and_composites_twice_a_week_make_one_influent(model, write, ammonium):
    times = pd.date_range("2024-03-04", "2024-03-08", freq="h")
    online = pd.DataFrame({"Flow": 100.0 + np.arange(97), "NH4": 20 + np.arange(97) / 10}, times.rename("Time"))
    log = write(online.iloc[:, : 1 + ammonium].to_csv(), "log.csv")
    lab = write("Date;COD;TKN\n04.03.2024;300;50\n07.03.2024;600;80\n", "lab.csv")
    table = fs.read_series([log, lab], means=True)
    stream = fed(model, table, [0, 0.51, 0.999, 1.5, 2.5, 3, 3.99])
    assert stream["COD"].tolist() == pytest.approx([300, 300, 300, 400, 500, 600, 600])
    assert stream["TKN"].tolist() == pytest.approx([50, 50, 50, 60, 70, 80, 80])
    assert stream["flow"].tolist() == pytest.approx(list(100 + 24 * stream.index))
    if ammonium:
        assert stream["S_NH"].tolist() == pytest.approx(list(20 + 2.4 * stream.index))


def test_the_command_takes_several_files_for_a_unit_and_one_column_in_any_spelling(write, tmp_path):
    log = write("Time,Influent Flow (m3/h)\n2024-03-04 00:00,700\n2024-03-04 06:00,800\n", "log.csv")
    lab = write("Date,COD,Temperature (C)\n2024-03-04,400,8\n", "lab.csv")
    inputs = [f"--input={item}" for item in (f"feed={log}", f"feed={lab}", f"medium.temperature={lab}")]
    assert main(["run", "bsm1", *inputs, "--means", "--start", "declared", "--out", str(tmp_path / "out")]) == 0
    last = pd.read_csv(tmp_path / "out" / "results.csv").iloc[-1]
    assert last[["time", "feed.outlet.flow", "feed.outlet.COD"]].tolist() == pytest.approx([0.25, 19200, 400])


def test_check_shows_a_file_goes_on_past_damage_and_its_advice_works(write, tmp_path, capsys):
    rows = "".join(f"2024-03-{13 + i},{5 + i},{cod},7\n" for i, cod in enumerate([400, 9999, "", 380, 420]))
    words = ["check", str(write("Date,Influent Flow MGD,COD (ppm),pH\n" + rows)), "--out", str(tmp_path)]
    assert main(words) == 1
    out, error = capsys.readouterr()
    assert re.search(r"Influent Flow +MGD +m3/d +18,927 +26,498 +34,069 +5 +0 +1 d +feed\.flow", out)
    assert re.search(r"COD +ppm +g/m3 +380 +400 +420 +3 +2 +3 d +species", out)
    assert re.search(r"pH .* nothing", out)
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")
    assert main([*words, *shlex.split(re.search(r"\((--missing.*?)\)", error)[1])]) == 0


def test_the_measured_records_as_they_were_saved(data, read):
    names = ["date", "flow", None, "pH", "BOD", "COD", "TSS", *[None] * 32]
    table, notes = read(data / "measured" / "uci-water-treatment.data", columns=names)
    assert (len(table), table.attrs["origin"][:10], table.index[-1]) == (527, "1990-01-01", 667)
    assert table.loc[59, ["flow", "COD"]].tolist() == [44101, 407]
    assert "for 32 d" in notes
    raw = fs.read_series(data / "measured" / "rtd-10mL-min-raw.csv")
    assert raw["Time"].iloc[-1] == pytest.approx(418.90124773979187)
    processed = fs.read_series(data / "measured" / "rtd-10mL-min-processed.csv", gaps="keep")
    assert 86400 * processed.index[-1] == pytest.approx(800.0527406693225)
    curve = processed["E_exp_out (s-1)"].dropna()
    assert 86400 * np.average(curve.index, weights=curve) == pytest.approx(119.29, rel=0.005)
