"""Verdicts on a stream whose course is known."""

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import Influent, Sink, Tank, Tracer


def run(flow, concentration, end):
    plant = fs.Flowsheet(Tracer())
    plant.connect(plant.add("feed", Influent(flow, {"C": concentration})), plant.add("effluent", Sink()))
    plant.connect(plant.add("other", Influent(1, 1)), plant.add("tank", Tank(1)), plant.add("drain", Sink()))
    return plant.compile().simulate([0, end])


@pytest.fixture(scope="module")
def ramp():
    """The concentration is t, for 62 days."""
    return run(100, pd.Series([0, 62], [0, 62]), 62)


@pytest.mark.parametrize(
    ("limit", "found", "met"),
    [
        (70, 62, True),
        ("0.06 g/L", 62, False),
        ("max 62.5 mg/L", 62, True),
        ("2 min", 0, False),
        ("40 mean", 31, True),
        ("61 mg/L daily mean", 61.5, False),
        ("60, Weekly average", 59, True),
        ("50 monthly mean", 45, True),
        ("59 95%", 58.9, True),
        ("30 g/m3 as a 50th percentile", 31, False),
        ("p90: 60", 55.8, True),
    ],
)
def test_each_statistic_of_a_ramp(ramp, limit, found, met):
    [row] = ramp.compliance({"C": limit}).itertuples()
    assert (row.found, row.met) == (pytest.approx(found, abs=1e-6), met)


def test_months_follow_the_calendar_where_there_is_one(ramp):
    [row] = ramp.compliance({"effluent.C": "40 monthly mean"}, origin="2024-01-02").itertuples()
    assert (row.found, row.time) == pytest.approx((44.5, 30))  # February has 29 days.
    assert "1 of 2 months" in row.note and "3 d at its ends" in row.note


def test_a_short_run_says_how_little_of_the_month_it_covers():
    [row] = run(100, 5, 3).compliance({"C": "4 monthly mean"}).itertuples()
    assert not row.met and "only 10% of the worst month" in row.note


def test_a_mean_is_weighted_by_flow_and_nothing_counts_without_flow():
    result = run(fs.steps({0: 300, 0.25: 100, 0.5: 0}), fs.steps({0: 2, 0.25: 10, 0.5: 99}), 1)
    table = result.compliance({"C": ["5 daily mean", 20], "effluent.inlet.load.C": "500 mean"})
    assert table.found.tolist() == pytest.approx([4, 10, 400], rel=1e-5)
    assert run(0, 50, 1).compliance({"C": 1}).met.all()


def test_a_peak_between_the_reported_times_is_found():
    [row] = run(100, pd.Series([0, 0, 9, 0, 0], [0, 0.4, 0.41, 0.42, 1]), 1).compliance({"C": 4.5}).itertuples()
    assert (row.found, row.time, row.note) == (pytest.approx(9), pytest.approx(0.41), "Above it for 1% of the time.")


@pytest.mark.parametrize(
    ("permit", "message"),
    [
        ({"S_NH": 4}, "effluent.inlet has no 'S_NH'"),
        ({"effluent.inlet": 4}, "several values"),
        ({"C": "4 hourly mean"}, "Write a limit as"),
        ({"C": "4 m3/d"}, "cannot be converted"),
        ({"C": np.nan}, "Write a limit as"),
        ({"C": "4 120%"}, "up to 100"),
        (["C"], "limits by name"),
    ],
)
def test_a_limit_that_cannot_be_read_is_refused(ramp, permit, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        ramp.compliance(permit)
