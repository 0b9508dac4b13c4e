"""--specify, --free and --periodic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flowsheet.command.main import main

POND = """
import flowsheet as fs
from components import Influent, Sink, Tank, Timer, Tracer

plant = fs.Flowsheet(Tracer(decay=2))
feed = plant.add("feed", Influent(500, {"C": 10}))
plant.connect(feed, plant.add("tank", Tank(100)), plant.add("drain", Sink()))


def removal(r):
    return 1 - r["drain.inlet.C"] / r["feed.outlet.C"]
"""
PULSED = """
plant.connect(plant.add("timer", Timer(["0 h", "6 h"], [10, 0], period="12 h")), "feed.concentrations.C")
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("pond.py").write_text(POND)
    Path("pulsed.py").write_text(POND + PULSED)
    Path("cyclic.py").write_text(POND + PULSED + 'plant.period(1, cycle="12 h")')
    return lambda line: (main(["run", *line.split()]), *capsys.readouterr())


def results():
    return pd.read_csv("out/results.csv", index_col="time")


@pytest.mark.parametrize(
    "flags",
    [
        "--steady --specify drain.inlet.C=0.5mg/L --free tank.volume=1:9000",
        "--steady --specify removal=0.95 --free tank.volume",
        "--until 1 --specify removal=0.95 --free tank.volume=10m3:",
    ],
)
def test_a_volume_for_a_removal(command, flags):
    status, out, errors = command(f"pond.py {flags}")
    assert (status, errors) == (0, "")
    assert "it takes tank.volume = 4750 m3" in out
    assert results()["drain.inlet.C"].to_numpy() == pytest.approx(0.5, rel=1e-5)
    assert "4750" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "rows"), [("pulsed.py --periodic 12h --every 3h", 5), ("cyclic.py --start periodic --every 3h", 9)]
)
def test_a_cycle(command, line, rows):
    status, out, errors = command(line)
    assert (status, errors) == (0, "")
    assert "the cycle that the plant settles into" in out
    assert len(results()) == rows
    assert results()["tank.c.C"][[0, 0.5]].to_numpy() == pytest.approx(50 / 7 / (1 + np.exp(7 / 4)), rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--steady --specify removal=0.95", "go together"),
        ("--steady --specify removal=0.95 --free tank.volume=5", "a lower and an upper bound"),
        ("--steady --specify removal=0.95 --free tank.volume=1:250", "than 0.5, with tank.volume at its upper bound"),
        ("--start declared --specify removal=0.95 --free tank.volume", "asks for a steady state"),
        ("--periodic", "states no cycle of its own"),
        ("--periodic 2kg", "--periodic"),
    ],
)
def test_bad_requests_are_explained(command, flags, message):
    status, _, errors = command(f"pond.py {flags}")
    assert status == 1
    assert message in errors
