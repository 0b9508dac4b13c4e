"""What is ambiguous or damaged is refused by its place, and what is filled in or left out is reported."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from flowsheet.io import limits

REFUSED = [
    (
        "date,flow\n01/02/2024,5\n02/02/2024,6\n",
        r"row 2, column 1 \(date\): '01/02/2024' may have the day or the month",
    ),
    ("date,flow\n13/02/2024,5\n02/14/2024,6\n", r"row 3, column 1 \(date\): '02/14/2024' is not a date"),
    ("date,flow\n2024-02-28,5\n2024-02-30,6\n", "row 3, column 1 .* not a date"),
    ("date,flow\n24/03/01,5\n24/03/02,6\n", "row 3, column 1 .* may begin with the year"),
    ("date,flow\n2024-02-28 10:00Z,5\n2024-02-28 11:00,6\n", "row 3, column 1 .* offset"),
    ("date,flow\n2024-02-28 10:00,5\n2024-02-28 25:00,6\n", "row 3, column 1 .* not a date and time"),
    ("date,flow\n2024-02-28,5\n,6\n2024-03-01,7", "row 3, column 1 .* missing"),
    ("date;flow\n01.03.2024 00.15;5\n01.03.2024 00.30;6\n", "row 2, column 1 .* '01.03.2024 00.15' is not a"),
    ("date,flow\n1,5\n2,6\n", "row 2, column 1 .* no date"),
    ("time;flow\n0;21.477\n1;19.620\n", r"row 2, column 2 \(flow\): '21.477' may be 21477 .* or 21.477"),
    ("time\tC\n0\t1,250\n1\t2\n", "row 2, column 2 .* may be 1250 .* or 1.25"),
    ("time,flow,C\n0,21.477,30.25\n1,19.620,31.50\n", "row 2, column 2 .* may be 21477"),
    ("time,flow\n0,21.477\n1,19.620\n", "row 2, column 2 .* may be 21477"),
    ("time,C\n0.5,987\n1,1.023\n2,995\n", "row 3, column 2 .* may be 1023"),
    ("time\tC\n0\t30.25\n1\t31,125\n2\t28.5\n", "row 3, column 2 .* may be 31125"),
    ("time;C\n0;30.25\n1;31,5\n2;28.5\n", "row 3, column 2 .* does not fit the decimal point"),
    ("time,C\n0,30.25\n1,31,5\n2,28.5\n", "row 3, column 3: the row has 3 cells"),
    ("time,C\n0,30,25\n1,31,5\n", "row 2, column 3: the row has 3 cells"),
    ("time flow C\n0 21 477 3\n1 900 4\n", "row 2, column 4: the row has 4 cells"),
    ("time flow C\n0 21477 3\n1 4\n2 900 4\n", "row 3, column 3 .* ends after 2 of 3"),
    ("time,flow,C\n0,21477,3\n1,196", "row 3, column 3 .* ends after 2 of 3"),
    ("time,C\n0,1\n1,2\n1,3\n", "row 4, column 1 .* repeats: '1' follows '1' in row 3"),
    ("time,C\n0,1\n2,2\n1,3\n", "row 4, column 1 .* runs backwards"),
    ("time,C\n0,1\n86400,2\n", "row 3, column 1 .* over a century"),
    ("time [m],C\n0,1\n5,2\n", "'m' is no unit of time"),
    ("time,C\n0,1\n1,Bad\n2,3\n3,Bad\n", r"row 3, column 2 \(C\): 'Bad' is not a number.* row 5"),
    ("time,C\nzero,1\n1,2\n2,3\n", "row 2, column 1 .* 'zero' is not a number"),
    ("time,C\n0,1\n#REF!,2\n2,3\n", "row 3, column 1 .* '#REF!'"),
    ("time,C\n0,1\nTotal,2\n2,3\n", "row 3, column 1 .* 'Total'"),
    ("time,C\n0,1\n1,1e999\n", "row 3, column 2 .* infinite"),
    ("time,C\n0,1\n1,1_000\n", "row 3, column 2 .* not a number"),
    ("time,Q\n0,1\n1,-2\n", r"row 3, column 2 \(Q\): the flow is negative \(-2\)"),
    ("time,FT1 [L/s]\n0,1\n1,-2\n", r"row 3, column 2 \(FT1\): the flow is negative"),
    ("time,C\n0,1\n1,-9999\n", "row 3, column 2 .* missing=-9999"),
    ('time,C,note\n0,1,"\n1,2,"\n2,3,ok\n', "row 2: a quotation mark"),
    ("time,C,C\n0,1,2\n", "columns 2 and 3 are both called 'C'"),
    ("flow,COD\n1,2\n3,4\n", "no column of times among 'flow', 'COD'"),
    ("0,1,2\n1,3,4\n", "3 columns and no header"),
    ("#1\ndouble a(3,2)\n0 1\n1 2\n", "row 2 declares 3 rows, but 2 follow"),
    ("time,flow\n", "no rows of numbers"),
    ("", "no rows of numbers"),
    (b"PK\x03\x04 cut short", "damaged or is no xlsx"),
    (b"MATLAB 7.3 MAT-file" + bytes(200), "version 7.3"),
    (b"\xd0\xcf\x11\xe0", "old xls"),
    (bytes(range(256)) * 4, "not a table of text"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_refused_by_place(write, content, message):
    with pytest.raises(fs.FlowsheetError, match=rf"data\.csv.*{message}"):
        fs.read_series(write(content))


@pytest.mark.parametrize(
    ("content", "options", "times", "values"),
    [
        ("date,C\n01/02/2024,5\n02/02/2024,6\n", {"day_first": True}, [0, 1], [5, 6]),
        ("date,C\n01/02/2024,5\n02/02/2024,6\n", {"day_first": False}, [0, 31], [5, 6]),
        ("date (dd/mm/yyyy),C\n01/02/2024,5\n02/02/2024,6\n", {}, [0, 1], [5, 6]),
        ("date,C\n01/02/2024 00:00,5\n01/02/2024 24:00,6\n", {}, [0, 1], [5, 6]),
        ("date,C\n20240228,5\n20240301,6\n", {}, [0, 2], [5, 6]),
        ("timestamp,C\n1709251200,5\n1709294400,6\n", {}, [0, 0.5], [5, 6]),
        ("date,C\n2024-02-03,5\n2024-02-04,6\n", {"origin": "2024-02-01 12:00"}, [1.5, 2.5], [5, 6]),
        ("date,time,C\n2024-02-03,12:00,5\n,18:00,6\n", {}, [0, 0.25], [5, 6]),
        ("time;C\n0;21.477\n1;19.620\n", {"decimal": ","}, [0, 1], [21477, 19620]),
        ("time;C\n0;21.477\n1;19.620\n", {"decimal": "."}, [0, 1], [21.477, 19.62]),
        ("time,C\n0,Bad\n1,-9999.0\n2,4", {"missing": ["bad", -9999], "gaps": "keep"}, [0, 1, 2], [np.nan, np.nan, 4]),
    ],
)
def test_what_settles_an_ambiguity(write, content, options, times, values):
    frame = fs.read_series(write(content), **options)
    np.testing.assert_array_equal(frame.index, times)
    np.testing.assert_array_equal(frame["C"], values)


def logged(start, form):
    times = pd.date_range(start, periods=9, freq="30min", tz="Europe/Berlin")
    return "date,C\n" + "".join(f"{time:{form}},{i}\n" for i, time in enumerate(times))


@pytest.mark.parametrize("start", ["2024-10-27 00:30", "2024-03-31 00:30"])
def test_clock_changes(write, start):
    path = write(logged(start, "%Y-%m-%d %H:%M"))
    complaint = pytest.raises(fs.FlowsheetError) if "-10-" in start else pytest.warns(fs.FlowsheetWarning)
    with complaint as caught:
        fs.read_series(path)
    message = str(caught.value if "-10-" in start else caught[0].message)
    assert "timezone=" in message
    assert ("row 7" if "-10-" in start else "row 5") in message
    np.testing.assert_array_equal(fs.read_series(path, timezone="Europe/Berlin").index, np.arange(9) / 48)
    np.testing.assert_array_equal(fs.read_series(write(logged(start, "%Y-%m-%dT%H:%M%z"))).index, np.arange(9) / 48)


def test_gaps(write):
    path = write("time,A,B\n0,,1\n1,2,n/a\n3,4,NaN\n4,6,9\n")
    with pytest.warns(fs.FlowsheetWarning, match=r"1 in 'A' \(row 2\), 2 in 'B' \(row 3, 4\)"):
        assert fs.read_series(path).to_dict("list") == {"A": [2, 2, 4, 6], "B": [1, 3, 7, 9]}
    assert fs.read_series(path, gaps="keep").isna().sum().tolist() == [1, 2]
    with pytest.raises(fs.FlowsheetError, match=r"row 2, column 2 \(A\): the value is missing"):
        fs.read_series(path, gaps="refuse")


@pytest.mark.parametrize(
    ("content", "options", "message", "values"),
    [
        ('time,C,note,pH\n0,1,"two\nlines",\n1,2,,\n', {}, "not used.*'note', 'pH'", [1, 2]),
        ("time,C\nTS,Avg\n0,1\n1,2\n", {}, "row 2 holds neither data nor known units", [1, 2]),
        ("id,time,C\n24-0012,0,1\n24-0013,1,2\n", {}, "not used.*'id'", [1, 2]),
        (",time,C\n0,0,1\n1,1,2\n", {}, "not used.*column 1", [1, 2]),
        ("0,1,7\n1,2,7\n", {"columns": "time,C"}, "Not used: column 3", [1, 2]),
        ("time,C\n0,1\n1,2\nMean,1.5\nEnd of report\n", {}, r"left out below the data: row 4 .*row 5", [1, 2]),
        ("time,C\n0,1\n1,2\n2,\n3,\n", {}, "left out row 4, 5", [1, 2]),
        ("date,C\n2024-03-03,3\n2024-03-02,2\n2024-03-01,1\n", {}, "turned round", [1, 2, 3]),
        ("time,C\n" + "".join(f"{t},1\n" for t in [*range(20), 30]), {}, "row 22.*missing.*for 11 d", [1] * 21),
    ],
)
def test_what_is_left_out_is_named(write, content, options, message, values):
    with pytest.warns(fs.FlowsheetWarning, match=message):
        assert fs.read_series(write(content), **options).to_dict("list") == {"C": values}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["time", "a", "b"]}, "has 2 columns, but .* names 3"),
        ({"columns": {"flw": "Q"}}, "Did you mean 'flow'"),
        ({"columns": 3}, "list of names"),
        ({"gaps": "fill"}, "interpolate"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "cannot be read as 'klingon'"),
        ({"timezone": "Mars/Base"}, "no time zone"),
        ({"origin": "01/02/2024"}, "origin must be"),
        ({"sheet": "Data"}, "plain text"),
    ],
)
def test_wrong_options(write, options, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        fs.read_series(write("date,flow\n2024-03-01,5\n"), **options)


def test_a_unit_in_a_title_is_pointed_out(write):
    with pytest.warns(fs.FlowsheetWarning, match="row 1 mentions m3/h, but 'Q' states no unit"):
        fs.read_series(write("# flows in m3/h\ntime,Q\n0,1\n"))


def test_daily_flows_that_look_grouped_are_pointed_out(write):
    with pytest.warns(fs.FlowsheetWarning, match="row 2, column 2 .* may be 21477 .* read with a decimal point"):
        fs.read_series(write("time,Q\n0,21.477\n0.0104167,19.620\n"))
    assert fs.read_series(write("time,Q\n0.000,21.477\n0.250,19.620\n"))["Q"].tolist() == [21.477, 19.62]


def test_time_is_not_temperature(write):
    assert fs.read_series(write("T,t,C\n15,0,1\n16,1,2\n")).index.tolist() == [0, 1]


def test_wrong_paths(write, tmp_path):
    write("", "storm.csv")
    for path, message in [(tmp_path / "strom.csv", "Did you mean 'storm.csv'"), (tmp_path, "not a file"), (3, "path")]:
        with pytest.raises(fs.FlowsheetError, match=message):
            fs.read_series(path)


def test_limits(write, tmp_path, monkeypatch):
    with pytest.raises(fs.FlowsheetError, match="1,000,000 characters in one line"):
        fs.read_series(write("1" * 1_100_000))
    with pytest.raises(fs.FlowsheetError, match="20,000 columns"):
        fs.read_series(write("time,C\n" + "".join(f"{t},1\n" for t in range(400)) + "1," * 30_000))
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(fs.FlowsheetError, match="10,000 bytes,"):
        fs.read_series(write("0,1\n" * 3000))
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    with pytest.raises(fs.FlowsheetError, match="bytes when unpacked"):
        fs.read_series(tmp_path / "packed.xlsx")
    monkeypatch.setattr(limits, "CELLS", 100)
    with pytest.raises(fs.FlowsheetError, match="100 cells"):
        fs.read_series(write("0,1\n" * 60))
