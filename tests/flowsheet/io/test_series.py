"""One influent, saved in the ways that people save it, must give the same numbers."""

import codecs
import datetime
import gzip

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import flowsheet as fs

EXPECTED = pd.DataFrame(
    {"flow": [21477.0, 19620.0, 1234.5, 18000.0], "S_NH": [30.25, 31.125, 0.5, 28.0]},
    index=pd.Index([0.0, 0.25, 1.5, 13.5], name="time"),
)
BODY = "0,21477,30.25\n0.25,19620,31.125\n1.5,1234.5,0.5\n13.5,18000,28\n"
CLEAN = "time,flow,S_NH\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
DATES = [datetime.datetime(2024, 3, 1) + datetime.timedelta(days=day) for day in EXPECTED.index]
ROWS = [line.split(",")[1:] for line in BODY.splitlines()]


def dated(form, header="date,flow,S_NH", separator=","):
    lines = [separator.join([f"{date:{form}}", *row]) for date, row in zip(DATES, ROWS, strict=True)]
    return "\n".join([header, *lines])


def scaled(header, time=1.0, flow=1.0, ammonium=1.0):
    return header + "\n" + "".join(f"{t * time!r},{q * flow!r},{c * ammonium!r}\n" for t, q, c in EXPECTED.itertuples())


def check(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, rtol=1e-12, atol=0)


SAME = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": ("Kläranlage Süd\ntime,flow [m³/d],S_NH\n" + BODY).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": CLEAN.replace(",", "   "),
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "blanks and units": "time [d]  flow [m3/d]  S_NH (g N/m3)\n" + BODY.replace(",", "  "),
    "blanks and a row of units": "time flow S_NH\n[d] [m3/d] [g/m3]\n" + BODY.replace(",", " "),
    "blanks and dates": dated("%Y-%m-%d %H:%M", "time flow S_NH", " "),
    "blanks, dates and clocks": dated("%m/%d/%Y %I:%M %p", "date time flow S_NH", " "),
    "comma and blank": CLEAN.replace(",", ", "),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("21477", "21.477").replace("1234,5", "1.234,5").replace("18000", "18.000"),
    "thousands blanks": GERMAN.replace("21477", "21\u202f477").replace("1234,5", "1\xa0234,5"),
    "thousands commas": CLEAN.replace("21477", '"21,477"').replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.splitlines()),
    "separator line": "sep=;\n" + GERMAN,
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "titles": "Influent, as logged\nDate,2024-03-20\nInterval,15,min\nPlant,12\n\n" + CLEAN,
    "comments": '# a 5" pipe\n% from MATLAB\n' + CLEAN.replace("\n0.25", "  # first\n# pump off, 1, 2\n\n0.25"),
    "header as a comment": "# made by numpy\n# time flow S_NH\n" + BODY.replace(",", " "),
    "header repeated": CLEAN.replace("\n1.5", "\ntime,flow,S_NH\n1.5"),
    "row of groups": "Time,Influent,Influent\n,flow,S_NH\n" + BODY,
    "row of units": scaled("time,flow,S_NH\nh,m3/h,mg/L", 24, 1 / 24),
    "row of units with blanks": scaled("time,flow,S_NH\n,L/s,", flow=1 / 86.4),
    "row of units under an unnamed time": scaled(",flow,S_NH\nhours,m3/d,g/m3", 24),
    "units above the names": scaled("h,m3 per hour,mg/L\ntime,flow,S_NH", 24, 1 / 24),
    "underlined header": "time flow S_NH\n---- ---- ----\n" + BODY.replace(",", " "),
    "units in brackets": scaled("time [min],flow [l/s],S_NH [g N/L]", 1440, 1 / 86.4, 1e-3),
    "units in parentheses": scaled("t (s),flow (MGD),S_NH (mg NH4-N/l)", 86400, 1 / 3785.411784),
    "units in words": scaled("hours,flow in m³/h,S_NH mg/l", 24, 1 / 24),
    "units as suffixes": scaled("time_h,flow_m3_h,S_NH_mg_L", 24, 1 / 24),
    "units in capitals": scaled("TIME [H],flow [M3/H],S_NH [MG/L]", 24, 1 / 24),
    "units as powers": scaled("time/h,flow (m3 h-1),S_NH (kg.m-3)", 24, 1 / 24, 1e-3),
    "megalitres": scaled("time,flow [ML/d],S_NH", flow=1e-3),
    "time last": "flow,S_NH,time\n" + "".join(f"{q},{c},{t}\n" for t, q, c in EXPECTED.itertuples()),
    "unnamed time": ",flow,S_NH\n" + BODY,
    "elapsed clock": "time,flow,S_NH\n0:00,21477,30.25\n6:00,19620,31.125\n36:00,1234.5,0.5\n324:00:00,18000,28",
    "iso dates": dated("%Y-%m-%dT%H:%M:%S"),
    "iso dates with an offset": dated("%Y-%m-%d %H:%M:%S.%f+01:00"),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "points in dates": dated("%d.%m.%Y %H:%M", "Datum;flow;S_NH", ";"),
    "month names": dated("%d-%b-%Y %H:%M"),
    "weekdays": dated("%a %B %d, %Y %H:%M", "when\tflow\tS_NH", "\t"),
    "date and clock apart": dated("%d.%m.%Y,%H:%M", "Date,Time,flow,S_NH"),
    "a prefix": dated("D-%d/%m/%y %H:%M"),
    "ordinals": dated("%B %dth %Y %H:%M"),
    "weekday last": dated("%Y-%m-%d (%a) %H:%M"),
    "digits only": dated("%Y%m%d%H%M"),
    "a zone after each time": dated("%Y-%m-%d %H:%M CET"),
    "year, month, day and hour": dated("%Y,%m,%d,%H", "Year,Month,Day,Hour,flow,S_NH"),
    "parts in another order": dated("%d;%b;%y;%H;%M", "TAG;MONAT;JAHR;STUNDE;MINUTE;flow;S_NH", ";"),
    "parts and a clock": dated("%Y,%m,%d,%H:%M", "yyyy,mm,dd,time,flow,S_NH"),
    "day of the year": dated("%Y,%j,%H%M", "year,doy,hhmm,flow,S_NH"),
    "date and hour": dated("%Y-%m-%d,%H", "date,hour,flow,S_NH"),
    "quoted units": scaled("time,flow,S_NH\n['hours'],['m3/h'],['mg/L']", 24, 1 / 24),
    "spreadsheet dates": "date,flow,S_NH\n" + "".join(f"{t + 45352},{q},{c}\n" for t, q, c in EXPECTED.itertuples()),
    "modelica": "#1\ndouble feed(4,3) # influent: time flow S_NH\n" + BODY.replace(",", " "),
}


@pytest.mark.parametrize("name", SAME)
def test_text_gives_the_clean_numbers(write, name):
    check(fs.read_series(write(SAME[name])))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (BODY, {"columns": ["time", "flow", "S_NH"]}),
        (BODY.replace(",", "\t"), {"columns": "time, flow, S_NH"}),
        ("A title\n" + BODY, {"columns": ["flow", "S_NH"]}),
        (BODY.replace("\n", ",7\n"), {"columns": ["time", "flow", "S_NH", None]}),
        (scaled("", 24, 1 / 24), {"columns": "time [h],flow [m3/h],S_NH"}),
        (scaled("time,FT101 [m3/h],AT7", flow=1 / 24), {"columns": {"FT101": "flow", "AT7": "S_NH"}}),
        (scaled("time,FT101,S_NH"), {"columns": "FT101=flow"}),
        (dated("%Y,%m,%d,%H", "a,b,c,e,flow,S_NH"), {"time_column": ["a", "b", "c", "e"]}),
        (dated("%H,%d,%m,%Y", "hour,day,month,year,flow,S_NH"), {"time_column": "hour,day,month,year"}),
        (dated("%H:%M,%Y-%m-%d", "a,b,flow,S_NH"), {"time_column": ["a", "b"]}),
        (scaled("Laufzeit,flow,S_NH", 1440), {"time_column": "Laufzeit", "time_unit": "min"}),
        (("время,расход,S_NH\n" + BODY).encode("cp1251"), {"encoding": "cp1251", "columns": "время=time,расход=flow"}),
        (dated("%Y-%m-%d %H:%M", "", " "), {"columns": "time,flow,S_NH"}),
        ("#1\ndouble a(1,2)\n0 1\nfloat b(4,3)\n" + BODY, {"sheet": "b", "columns": "time,flow,S_NH"}),
    ],
)
def test_options_name_what_the_file_does_not(write, text, options):
    check(fs.read_series(write(text), **options))


TYPED = [[date, *row] for date, row in zip(DATES, EXPECTED.to_numpy().tolist(), strict=True)]


@pytest.mark.parametrize(
    "rows",
    [
        [["date", "flow", "S_NH"], *TYPED],
        [["Influent"], [], [None, "Date", "flow", "S_NH"], [None, None, "m³/d", "mg/l"], *[[None, *r] for r in TYPED]],
        [["Date", "Time", "flow", "S_NH"], *[[date.date(), date.time(), q, c] for date, q, c in TYPED]],
        [["time", "flow", "S_NH"], *[[date - DATES[0], q, c] for date, q, c in TYPED]],
        [["date", "flow", "S_NH"], *TYPED[:2], ["2024-03-02 12:00", "1.234,5", "0,5"], TYPED[3]],
    ],
)
def test_workbooks(workbook, rows):
    check(fs.read_series(workbook(Notes=[["See the next sheet"]], Data=rows)))


def test_a_workbook_names_the_sheets_left_out_and_its_cells_by_letter(workbook):
    header = ["date", "flow", "S_NH"]
    path = workbook(In=[header, *TYPED], Out=[header, *TYPED[:3], [DATES[3], 1, "Bad"]])
    with pytest.warns(fs.FlowsheetWarning, match="sheet 'In' was read, but not 'Out'"):
        check(fs.read_series(path))
    with pytest.raises(fs.FlowsheetError, match=r"sheet 'Out', row 5, column C \(S_NH\): 'Bad'"):
        fs.read_series(path, sheet="Out")
    with pytest.raises(fs.FlowsheetError, match="Did you mean 'Out'"):
        fs.read_series(path, sheet="out")


def test_stored_numbers_do_not_settle_the_marks_of_text(workbook):
    path = workbook(Data=[["time", "C"], [0.5, 1.25], [1.5, "1,250"]])
    with pytest.raises(fs.FlowsheetError, match=r"row 3, column B .* thousands mark"):
        fs.read_series(path)


def test_matlab_files(tmp_path):
    path, matrix = tmp_path / "feed.mat", EXPECTED.reset_index().to_numpy()
    vectors = dict(zip(["t", "flow", "S_NH"], matrix.T, strict=True))
    for variables in (vectors, {"feed": vectors}):
        savemat(path, variables)
        check(fs.read_series(path))
    for array, version in ((matrix, "5"), (matrix.T, "5"), (matrix, "4")):
        savemat(path, {"feed": array}, format=version)
        check(fs.read_series(path, columns="time,flow,S_NH"))
    savemat(path, {"dry": matrix[:2], "rain": matrix}, do_compression=True)
    check(fs.read_series(path, columns="time,flow,S_NH", sheet="rain"))
    with pytest.raises(fs.FlowsheetError, match="holds dry, rain"):
        fs.read_series(path)


def test_attributes(write):
    frame = fs.read_series(write("date,Q [m3/h],T [°F],turbidity [NTU],pH [-]\n2024-03-01 08:00,450,59,3,7\n"))
    assert frame.iloc[0].tolist() == pytest.approx([10800, 15, 3, 7], rel=1e-12)
    assert frame.attrs["units"] == {"Q": "m3/d", "T": "degC", "turbidity": "NTU"}
    assert frame.attrs["origin"] == "2024-03-01T08:00:00"


def test_names_of_results_and_depths_stay_as_they_are(write):
    names = ["effluent.inlet.S_NH", "settler.solids[3]", "COD (filtered)", "X_S", "Q/2", "0.25", "0.5"]
    frame = fs.read_series(write(f"time,{','.join(names)}\n0,1,2,3,4,5,6,7\n1,1,2,3,4,5,6,7\n"))
    assert frame.columns.tolist() == names
    assert frame.attrs["units"] == {}


def test_groups_tell_equal_names_apart(write):
    frame = fs.read_series(write(",Influent,,Effluent\ntime,flow,COD,COD\n0,1,2,3\n"))
    assert frame.iloc[0].to_dict() == {"flow": 1, "Influent.COD": 2, "Effluent.COD": 3}


def test_a_settling_curve(write):
    frame = fs.read_series(write("time [mm:ss];height [cm]\n00:00;100\n05:30;84,5\n60:00;30,7\n"))
    assert frame.index.tolist() == pytest.approx([0, 5.5 / 1440, 1 / 24])
    assert frame["height"].tolist() == pytest.approx([1, 0.845, 0.307])


def test_a_long_file_crosses_every_block_boundary(write):
    times = pd.date_range("2023-12-25", periods=120_000, freq="min")
    values = np.random.default_rng(0).uniform(0, 1e4, len(times)).round(4)
    lines = map(";".join, zip(times.astype(str), map(repr, values.tolist()), strict=True))
    frame = fs.read_series(write("date;C\n" + "\n".join(lines).replace(".", ",")))
    np.testing.assert_array_equal(frame["C"], values)
    np.testing.assert_array_equal(frame.index, np.arange(len(times)) / 1440)
