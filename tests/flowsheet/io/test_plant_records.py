"""Records as plants keep them: their headings, layouts, laboratory values and damage. Each advice is followed."""

import ast
import datetime
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs

GALLON = 3.785411784e-3
MGD = 1e6 * GALLON


def advised(message, *names):
    """The first value that a message gives for each of some arguments."""
    value = r"(\{.*?\}|\[.*?\]|'.*?'|True|[-+\d.e]+\d)"
    return {name: ast.literal_eval(re.search(rf"\b{name}={value}", str(message))[1]) for name in names}


def daily(values, heading="Ammonium (mg/L)", dates=None):
    dates = pd.date_range("2024-03-13", periods=len(values)).date if dates is None else dates
    return f"Date,{heading}\n" + "".join(f"{date},{value}\n" for date, value in zip(dates, values, strict=True))


@pytest.mark.parametrize(
    ("headings", "value", "unit"),
    [
        ("Q (MGD)|Q in MGD|Flow_MGD|Flow MGD|flow_mgd|FlowMGD|Flow (M.G.D.)|Flow [mg/d]|FLOW MG/D", MGD, "m3/d"),
        (
            "Flow (Mgal/d)|Flow (MGAL/DAY)|Flow (million gallons per day)|Flow - MGD|Flow: mgd|Flow (MGD) avg",
            MGD,
            "m3/d",
        ),
        ("Flow (gpd)|Flow GPD|flow_gal_per_day|Flow (gal/day)|Flow (Gallons per Day)", GALLON, "m3/d"),
        ("Flow (GPM)|Flow gal/min|flow_gpm", 1440 * GALLON, "m3/d"),
        (
            "Flow (CFS)|Flow cfs|Flow (ft3/s)|Flow (cu ft/sec)|Discharge (cubic feet per second)",
            2446.5755455488,
            "m3/d",
        ),
        ("Flow MLD|Flow (ML/day)|Flow_ML_d|Flow (1000 m3/d)", 1000, "m3/d"),
        ("NH4 (ppm)|NH4 PPM|NH4_ppm|NH4 [ppm as N]|NH4 (mg/l as N)|NH4 MG/L", 1, "g/m3"),
        ("BOD (lb/d)|BOD LBS/DAY|BOD_lbs_day", 453.59237, "g/d"),
        ("Temp (F)|Temp degF|TEMP_F|Temperature (deg. F)|Water temperature °F", -31 / 1.8, "degC"),
        ("Rain (in)|Rainfall inches", 0.0254, "m"),
        ("H2S (ppm)", 1, "ppm"),
    ],
)
def test_units_in_any_spelling(write, headings, value, unit):
    for heading in headings.split("|"):
        frame = fs.read_series(write(f"time,{heading}\n0,1\n"))
        assert (frame.iloc[0, 0], *frame.attrs["units"].values()) == (pytest.approx(value), unit), heading


@pytest.mark.parametrize(
    ("heading", "hours"),
    [("Time (UTC)", 2), ("timestamp_utc", 2), ("Date Time GMT-05:00", 7), ("Time [America/New_York]", 6), ("Time", 0)],
)
def test_a_zone_in_the_heading_counts_before_the_argument(write, heading, hours):
    path = write(f"{heading},C\n2024-07-01 00:00,1\n2024-07-01 01:00,2\n")
    assert 24 * fs.read_series(path, timezone="Europe/Berlin", origin="2024-07-01").index[0] == pytest.approx(hours)
    assert fs.read_series(path, origin="2024-07-01").index[0] == 0


@pytest.mark.parametrize(("top", "hours"), [("Time (CET),C", 1), ("All times in UTC\nTime,C", 2)])
def test_a_zone_in_doubt_is_pointed_out(write, read, top, hours):
    path = write(f"{top}\n2024-07-01 00:00,1\n")
    options = {"timezone": "Europe/Berlin", "origin": "2024-07-01"}
    frame, notes = read(path, **options)
    assert frame.index[0] == 0
    assert 24 * read(path, **options, **advised(notes, "columns"))[0].index[0] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("time,C\n0,1\ndye added\n1,2\n2,3\n", "row 3 .'dye added'"),
        ("time,C\n0,1\n1,2\npump 2 off for 10 min,\n2,3\n", "row 4"),
        ("date,C\n2024-01-31,1\nMonthly mean,1\n2024-02-01,2\n2024-02-02,3\n", "row 3"),
        ("time,C\n0,1\n1,?\n2,3\n", "gaps were filled"),
        ("\tTime\tC\n0\t['days']\t['g/m3']\n1\t0\t1\n2\t1\t2\n3\t2\t3\n", "not used.*column 1"),
    ],
)
def test_what_stands_between_the_rows(write, read, text, note):
    frame, notes = read(write(text))
    assert frame["C"].to_dict() == {0: 1, 1: 2, 2: 3}
    assert re.search(note, notes)


def test_whole_months_are_sorted_and_other_rows_on_request(write, read):
    dates = ["D-1/3/90", "D-2/3/90", "D-27/2/90", "D-28/2/90", "D-30/1/90", "D-31/1/90"]
    frame, notes = read(write(daily([5, 6, 3, 4, 1, 2], "C", dates)))
    assert frame["C"].to_dict() == {0: 1, 1: 2, 28: 3, 29: 4, 30: 5, 31: 6}
    assert "whole months" in notes
    path = write(daily([1, 5, 2, 4], "C", [f"2024-03-{day}" for day in (13, 15, 14, 14)]))
    with pytest.raises(fs.FlowsheetError, match="runs backwards") as error:
        fs.read_series(path)
    frame, notes = read(path, **advised(error.value, "sort", "repeats"))
    assert frame["C"].tolist() == [1, 3, 5]
    assert "repeats in row 5" in notes


def test_formulas_without_values(workbook, read, tmp_path):
    def sheet(flow, load):
        return workbook(Data=[["time", "Flow (m3/d)", "COD", "Load"], *([day, flow, 300, load] for day in range(3))])

    with pytest.raises(fs.FlowsheetError, match=r"row 2, column B .*'=24\*770' is a formula with no stored value"):
        fs.read_series(sheet("=24*770", 1))
    frame, notes = read(sheet(5, "=B2*C2"))
    assert (list(frame), "'Load' is not used, as '=B2*C2' is a formula" in notes) == (["Flow", "COD"], True)

    def stored(value):
        with zipfile.ZipFile(sheet("=24*770", 1)) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
            for part in old.namelist():
                new.writestr(part, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % value, old.read(part)))
        return tmp_path / "saved.xlsx"

    assert fs.read_series(stored(18480))["Flow"].tolist() == [18480] * 3
    with pytest.raises(fs.FlowsheetError, match="formula"):
        fs.read_series(stored(0))


LONG = [("00:00", "FT1", 10, "m3/h"), ("00:00", "NH4", 30, "ppm"), ("06:00", "FT1", 20, "m3/h")]
LONG += [("12:00", "NH4", 40, "ppm"), ("12:00", "FT1", 40, "m3/h")]


@pytest.mark.parametrize(
    ("heading", "form", "by_tag"),
    [
        ("Timestamp,TagName,Value,Unit", "2024-03-01 {0},{1},{2},{3}", False),
        ("Tag;Date;Time;Result;Units;Quality", "{1};01.03.2024;{0};{2};{3};Good", True),
        ("when,what,how much", "2024-03-01T{0},{1} [{3}],{2}", False),
    ],
)
def test_a_long_table(write, heading, form, by_tag):
    rows = sorted(LONG, key=lambda row: row[by_tag])
    path = write("\n".join([heading, *(form.format(*row) for row in rows)]))
    frame = fs.read_series(path, columns={"FT1": "flow"})
    assert frame.to_dict() == {"flow": {0: 240, 0.25: 480, 0.5: 960}, "NH4": {0: 30, 0.25: 35, 0.5: 40}}
    assert fs.read_series(path, gaps="keep")["NH4"].isna().tolist() == [False, True, False]


def test_a_long_table_heeds_quality_and_qualifiers(write, read):
    rows = "0,7,,4,Good\n0,8,<,1,Good\n1,7,,0,Bad\n1,8,,3,Good\n2,7,,6,Good\n2,8,,3,Good\n"
    frame, notes = read(write("time,tag,qualifier,value,quality\n" + rows))
    assert frame.to_dict("list") == {"7": [4, 5, 6], "8": [0.5, 3, 3]}
    assert "row 4 as bad" in notes


def test_files_that_follow_each_other(write, read, tmp_path):
    """The second file repeats a row, has another unit, and alone cannot tell the day from the month."""
    write("Date,Q (m3/d)\n30/01/2024,24\n31/01/2024,48\n01/02/2024,72\n", "q-1.csv")
    second = write("DATE;q (m3/h)\n01/02/2024;3\n02/02/2024;4\n", "q-2.csv")
    for paths in (tmp_path / "q-*.csv", [second, tmp_path / "q-1.csv"]):
        frame = fs.read_series(paths)
        assert frame.iloc[:, 0].to_dict() == {0: 24, 1: 48, 2: 72, 3: 96}
        assert frame.attrs["origin"] == "2024-01-30T00:00:00"
    write("Date;Q (m3/h)\n01/02/2024;5\n02/02/2024;4\n", "q-2.csv")
    with pytest.raises(fs.FlowsheetError, match=r"q-2.csv, row 2 .*q-1.csv, row 4 .*another value") as error:
        fs.read_series(tmp_path / "q-*.csv")
    assert fs.read_series(tmp_path / "q-*.csv", **advised(error.value, "repeats"))["Q"][2] == 96
    write("Date,Q\n2024-02-02,4\n", "q-2.csv")
    with pytest.raises(fs.FlowsheetError, match="no stated unit"):
        fs.read_series(tmp_path / "q-*.csv")


def test_sheets_that_follow_each_other(workbook, read):
    def month(number):
        return [["Date", "C"], *([datetime.date(2024, number, day), 10 * number + day] for day in (1, 15))]

    path = workbook(Feb=month(2), Jan=month(1), Effluent=month(2))
    frame, notes = read(path)
    assert frame["C"].to_dict() == {0: 11, 14: 25, 31: 21, 45: 35}
    assert "but not 'Effluent'" in notes and "'Feb', 'Jan' follow each other" in notes
    assert fs.read_series(path, sheet=["Jan", "Effluent"]).equals(frame)


@pytest.mark.parametrize(("rule", "value"), [(None, 0.25), ("half", 0.25), ("zero", 0), ("limit", 0.5), ("gap", 2)])
def test_below_a_limit_of_detection(write, read, rule, value):
    frame, notes = read(write("time;C\n0;1\n1;< 0,5\n2;3\n"), below_limit=rule)
    assert frame["C"].tolist() == [1, value, 3]
    assert ("half of that limit" in notes) == (rule is None)


def test_other_laboratory_results(write, read):
    with pytest.raises(fs.FlowsheetError, match=r"row 3.*below_limit="):
        fs.read_series(write(daily([1, "<0.5"])), below_limit="refuse")
    with pytest.raises(fs.FlowsheetError, match=r"row 3.*states no limit") as error:
        fs.read_series(path := write(daily([1, "ND", ">20"])))
    frame, notes = read(path, **advised(error.value, "below_limit"))
    assert (frame["Ammonium"].tolist(), "above the range" in notes) == ([1, 0, 20], True)
    assert read(path, **advised(error.value, "missing"))[0]["Ammonium"].tolist() == [1, 10.5, 20]


@pytest.mark.parametrize("code", [9999, 999.9, 65535, 32767, "3.4028235E+38", -9999.9, -99, -32768, "-1e31", "Bad"])
def test_loggers_codes(write, read, code):
    path = write(daily([31, 30, code, 28, 29, 30]))
    with pytest.raises(fs.FlowsheetError, match="row 4") as error:
        fs.read_series(path)
    assert read(path, **advised(error.value, "missing"))[0]["Ammonium"][2] == 29


def test_a_code_near_the_values_is_a_warning_and_one_among_them_is_a_value(write, read):
    assert "row 4, column 2 (Q): 65535 may be" in read(write(daily([18000, 19000, 65535, 18500], "Q")))[1]
    assert fs.read_series(write(daily([9000, 11000, 9999, 9500], "Q")))["Q"][2] == 9999


def test_a_meter_that_drifts_below_zero(write, read):
    with pytest.raises(fs.FlowsheetError, match="negative") as error:
        fs.read_series(path := write(daily([5, -0.1, 6], "Influent Flow")))
    assert read(path, **advised(error.value, "negative"))[0].iloc[:, 0].tolist() == [5, 0, 6]


def test_a_hole_among_working_days(write, read):
    dates = pd.bdate_range("2024-01-01", "2024-02-01").append(pd.bdate_range("2024-07-01", "2024-08-01")).date
    path = write(daily([30] * len(dates), dates=dates))
    assert "row 26, column 1 (Date): rows are missing before this one, for 151 d where" in read(path)[1]
    with pytest.raises(fs.FlowsheetError, match="151 d"):
        fs.read_series(path, gaps="refuse")
    assert len(fs.read_series(write(daily([30] * 24, dates=dates[:24])))) == 24


@pytest.mark.parametrize(("row", "year"), [(0, 2014), (2, 2042), (3, 2023), (5, 2042), (5, 2025), (5, 2014), (0, 2042)])
def test_a_mistyped_year(write, row, year):
    dates = [f"{year if i == row else 2024}-03-{13 + i}" for i in range(6)]
    with pytest.raises(fs.FlowsheetError, match=rf"row {row + 2},.* year.* mistyped"):
        fs.read_series(write(daily([30] * 6, dates=dates)))


def test_a_stuck_sensor_is_named_and_steady_records_are_not(write, read):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-01", periods=960, freq="15min")
    sound = (30 + 5 * np.sin(np.arange(960) / 15) + rng.normal(0, 0.2, 960)).round(1)
    stuck = np.where((times >= "2024-03-04") & (times < "2024-03-05"), 27.37, sound)
    assert re.search("row 290,.* 96 rows .* up to row 385", read(write(daily(stuck, dates=times)))[1])
    rain = np.where(rng.random(960) < 0.05, sound, 0)
    for values in (sound, sound.round(), np.repeat(sound[:10], 96), rain, [7] * 960, np.minimum(np.arange(960), 50)):
        assert not read(write(daily(values, dates=times)))[1]


@pytest.mark.parametrize(
    "text",
    [
        "Site,MH1\nLabel,Flow\nUnits,cmd\nResolution,0.1\n\n3/13/2024,1\n3/14/2024,2\n3/15/2024,3",
        '"#","Date Time, GMT-05:00","Flow, m3/d (LGR S/N: 1, SEN S/N: 1)"\n1,03/13/24,1\n2,03/14/24,2\n3,03/15/24,3',
        "Year,Month,Day,Flow\n2024,Jan,31,1\n,Feb,1,2\n,,2,3",
        "Date,Flow\n2024-03-01,1\n2024-03-02,meter 2 out of service\n2024-03-03,3",
        "Time,COD,Time,Flow\n2024-03-02,9,2024-03-01,1\n,,2024-03-02,2\n,,2024-03-03,3",
    ],
)
def test_exports_of_loggers_and_sheets_of_operators(write, read, text):
    assert read(write(text))[0]["Flow"].to_dict() == {0: 1, 1: 2, 2: 3}


def test_a_report_of_any_headings_becomes_a_long_table_as_advised(write, read):
    rows = [f"2024-03-0{day},BOD,{day},{unit}" for day in (1, 2) for unit in ("mg/L", "g/d")]
    path = write("\n".join(["Date,What,Found,In", *rows, "2024-03-01,Flow,5,m3/d"]))
    with pytest.raises(fs.FlowsheetError, match=r"columns=\{'What': 'tag'"):
        fs.read_series(path)
    frame = read(path, columns={"What": "tag", "Found": "value", "In": "unit"})[0]
    assert frame.to_dict("list") == {"BOD [mg/L]": [1, 2], "BOD [g/d]": [1, 2], "Flow": [5, 5]}


def test_a_column_under_the_effluent_is_pointed_out(write, read):
    path = write("Date,Influent,Effluent\n,Flow,COD\n2024-03-01,5,20\n")
    assert list(read(path, **advised(read(path)[1], "columns"))[0]) == ["Flow", "Effluent COD"]
