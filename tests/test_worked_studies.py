"""The short forms of the three worked studies reach what their pages say."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["study", "--short"])
    yield lambda name: runpy.run_path(str(EXAMPLES / name))
    plt.close("all")


def test_the_calibration_recovers_the_truth_and_predicts_another_storm(study):
    found = study("calibrate_network.py")
    estimates = found["estimates"]
    misses = (estimates["value"] - estimates["truth"]).to_numpy()
    # One of five 95% intervals misses in a quarter of all draws, so the truth is held to the joint 99% region.
    assert misses @ np.linalg.solve(found["fit"].covariance, misses) < stats.chi2.ppf(0.99, len(misses))
    assert (found["fit"].standard_errors < 0.02 * estimates["truth"]).all()
    assert found["solver_error"] < 0.05
    assert found["misses"]["after"].max() < 1.2 < found["misses"]["before"].min()


def test_sewer_and_plant_together_do_best_by_the_river(study):
    found = study("optimize_rain_to_river.py")
    table = found["table"]
    assert table.loc["harm", "together"] < table.loc["harm", "apart"] < table.loc["harm", "default"]
    assert table.loc["harm", "together"] == pytest.approx(found["together"].objective, rel=0.01)
    assert table.loc["highest blanket"].max() < 1.002 * found["BLANKET"]
    assert table.loc["air"].max() < 1.001 * found["AIR"]


def test_a_cleaner_effluent_costs_more_on_bsm2(study):
    found = study("bsm2_front.py")
    front = found["front"]
    assert front["OCI"].is_monotonic_increasing
    assert front["OCI"].max() < found["default"].OCI
    assert front[["EQI again", "OCI again"]].to_numpy() == pytest.approx(front[["EQI", "OCI"]].to_numpy(), rel=1e-4)
    # The front is convex, so its chord lies between the shadow prices at its ends.
    assert front["price"].iloc[1] < front["OCI"].diff().iloc[1] / front["EQI"].diff().iloc[1] < front["price"].iloc[0]
