"""The town from its rain gauge to its river."""

import numpy as np
import pytest

import flowsheet as fs
from components import spill_statistics
from components.plants import rain_to_river

TIMES = np.arange(49) / 24
RIVER = ["river.S_O", "river.S_NH", "settler.blanket_height", "storm_tank.depth"]


@pytest.fixture(scope="module")
def model():
    return rain_to_river.build().compile()


@pytest.fixture(scope="module")
def dry(model):
    return model.steady_state()


@pytest.fixture(scope="module")
def storm(model, dry):
    return model.simulate(TIMES, dry, balance=True)


def test_in_dry_weather_all_sewage_is_nitrified_and_nothing_spills(dry):
    assert dry["inlet_pumps.flow"] == pytest.approx(2000)
    assert dry[["tank_overflow.flow", "station_overflow.flow"]].abs().max() < 1e-6
    assert dry["settler.outlet.S_NH"] < 1


def test_water_cod_and_nitrogen_balance_from_the_rain_to_the_river(storm):
    whole = storm.mass_balance().loc["plant"]
    rain = 24 * 52 * 10
    assert whole.loc["water", "inflow"] == pytest.approx(rain + 2 * (2000 + 0.15 * 86400), rel=1e-4)
    assert whole.loc[["water", "COD", "N"], "relative"].max() < 1e-4


def test_the_storm_spills_once_at_each_overflow_and_the_river_feels_it(storm, dry):
    found = spill_statistics(storm, rain_to_river.OVERFLOWS).yearly.droplevel("year")
    passed = storm.mass_balance().xs("water", level="quantity")["outflow"][list(rain_to_river.OVERFLOWS)]
    assert found["spills"].tolist() == [1, 1]
    assert found["volume"].tolist() == pytest.approx(passed.tolist(), rel=0.005)
    assert storm["river.S_O"].min() < dry["river.S_O"] - 1


def test_a_run_that_is_stopped_in_the_storm_continues_to_the_same_result(model, dry, storm, tmp_path):
    model.simulate(TIMES[:17], dry, keep=[]).save_state(tmp_path / "state.json")
    rest = model.simulate(TIMES[16:], tmp_path / "state.json", keep=RIVER)[RIVER]
    assert ((rest - storm[RIVER]).abs().max() / storm[RIVER].max()).max() < 0.005


def test_a_negative_number_of_years_is_refused():
    with pytest.raises(fs.FlowsheetError, match="years"):
        rain_to_river.build(years=-1)
