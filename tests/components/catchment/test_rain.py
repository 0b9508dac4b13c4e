"""Rain records, design storms and unit hydrographs."""

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import Sink, Tracer
from components.catchment import (
    Monthly,
    Rainfall,
    RainGauge,
    RainInflow,
    RainResponse,
    Subcatchment,
    UnitHydrograph,
    design_storm,
    random_rain,
)

MINUTES = np.array([10, 15, 20, 60]) / 1440


@pytest.mark.parametrize(
    ("kind", "values"), [("intensity", [12, 36, 0, 6]), ("volume", [1, 3, 0, 0.5]), ("cumulative", [1, 4, 4, 0.5])]
)
def test_each_kind_of_record_is_held_and_is_zero_between(kind, values):
    rain = Rainfall(pd.Series(values, MINUTES), kind)
    assert rain.at(np.array([0, 12, 17, 22, 40, 62, 66, 1e6]) / 1440) == pytest.approx([0, 12, 36, 0, 0, 6, 0, 0])
    assert rain.depth() == pytest.approx(4.5, rel=1e-14)
    assert rain.resting(12 / 1440) == 0


def test_a_logger_file_keeps_its_depth_through_a_run(tmp_path, drained):
    path = tmp_path / "rain.csv"
    path.write_text("time,rain [in]\n" + "".join(f"2024-05-01 08:{5 * row:02},{row % 3 / 10}\n" for row in range(10)))
    table = fs.read_series(path)
    assert Rainfall(table, stamped="end").depth(end=0.0035) == pytest.approx(2.54, rel=0.02)
    assert drained(Subcatchment(1), table).simulate([0, 1]).integral("land.rainfall") == pytest.approx(9 * 25.4, 1e-6)


def test_rounded_times_lose_no_rain():
    depths = np.random.default_rng(0).exponential(size=500)
    rain = Rainfall(pd.Series(depths, (np.arange(500) / 288).round(6)), "volume", "5 min")
    assert rain.depth() == pytest.approx(depths.sum(), rel=1e-12)
    assert len(rain.times) == 502


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({0: 1, 1: -1},), "at least 0"),
        (({0: 1},), "Give interval="),
        (({0: 1, "5 min": 1}, "volume", "1 h"), "overlap"),
        (({0: 1, 1: 1}, "depth"), "no kind"),
        (([1, 2],), "Series or a dict"),
    ],
)
def test_bad_records_are_refused(arguments, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        Rainfall(*arguments)


@pytest.mark.parametrize(("shape", "peak"), [("chicago", 45), ("euler", 35)])
def test_the_heaviest_stretch_of_a_design_storm_has_the_depth_of_the_curve(shape, peak):
    def curve(minutes):
        return 900 / (minutes + 8) ** 0.8

    depths = design_storm(curve, "2 h", shape=shape, start=1).at(1 + (np.arange(24) + 0.5) / 288) / 12
    heaviest = [np.convolve(depths, np.ones(count), "valid").max() for count in range(1, 25)]
    assert heaviest == pytest.approx([curve(minutes) * minutes / 60 for minutes in range(5, 125, 5)])
    assert 5 * depths.argmax() == peak


def test_a_table_of_intensities_is_read_on_logarithmic_axes():
    table = {"10 min": "200 L/s/ha", "160 min": 18}
    assert design_storm(table, "40 min", shape="block").depth() == pytest.approx(36 * 40 / 60)
    with pytest.raises(fs.FlowsheetError, match="covers 10 to 160 min"):
        design_storm(table, "40 min")


def test_random_rain_has_its_annual_depth_and_a_longer_record_continues_a_shorter():
    decade = random_rain(3653, annual_depth=600, seed=1)
    assert decade.depth() == pytest.approx(6000, rel=0.12)
    assert decade.depth(0, 365) == pytest.approx(random_rain(365, annual_depth=600, seed=1).depth())


def test_months_follow_the_calendar():
    signal = Monthly(range(1, 13), "2024-02-28 12:00")
    assert signal.at([-28, 1.49, 1.5, 307.5, 4000]).tolist() == [1, 2, 3, 1, 2]


@pytest.fixture(scope="module")
def leaky():
    plant = fs.Flowsheet(medium=Tracer())
    response = plant.add("response", RainResponse([UnitHydrograph(0.1, "2 h", 2)]))
    plant.connect(plant.add("gauge", RainGauge(Rainfall({0: 10, 2: 10}, "volume", "1 h"))), response.rain)
    plant.connect(response, plant.add("leaks", RainInflow(50)))
    plant.connect("leaks", plant.add("drain", Sink()))
    return plant.compile()


@pytest.mark.parametrize("recession", [1, 2, 5])
def test_a_unit_hydrograph_is_the_convolution_with_its_triangle(leaky, recession):
    hours = np.linspace(0, 24, 97)
    base = 2 * (1 + recession)
    ages = hours[:, None] - np.linspace(0.0005, 0.9995, 1000)
    exact = 24 * 0.1 * 5000 * np.interp(ages, [0, 2, base], [0, 2 / base, 0]).mean(axis=1)
    result = leaky.simulate(hours / 24, parameters={"response.hydrographs.0.recession": recession})
    assert np.abs(result["drain.inlet.flow"] - exact).max() < 0.025 * exact.max()
    assert result["drain.inlet.flow"].min() >= 0
    assert result.integral("drain.inlet.flow") == pytest.approx(500, rel=1e-3)


def test_the_abstraction_is_filled_first_and_returns_in_dry_weather(leaky):
    changes = {"response.hydrographs.0.abstraction": 6, "response.hydrographs.0.recovery": 1}
    volume = leaky.simulate([0, 3], parameters=changes).integral("drain.inlet.flow")
    assert volume == pytest.approx(50 * (4 + 10 - 47 / 24), rel=1e-3)
