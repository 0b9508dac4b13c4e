import pickle

import numpy as np
import pytest

import flowsheet as fs
from components import ASM1, Influent, Sink, Solids, Storm, Tank, Tracer


def model_of(influent, medium=None):
    plant = fs.Flowsheet(medium=medium or Tracer())
    plant.connect(plant.add("feed", influent), plant.add("tank", Tank(volume=10)), plant.add("sink", Sink()))
    return plant.compile()


def totals(result, species="C"):
    return result.mass_balance().loc["tank", "inflow"][["water", species]].tolist()


@pytest.mark.parametrize("seed", range(4))
def test_any_patterns_keep_the_mean_flow_and_load(seed):
    random = np.random.default_rng(seed)
    flow, strength = (random.uniform(0.1, 9, random.integers(2, 30)) for _ in range(2))
    model = model_of(Influent.diurnal(1000, {"C": 30}, flow_pattern=flow, strength_pattern=strength))
    start = random.uniform(-400, 400)
    assert totals(model.simulate([start, start + 2], rtol=1e-9)) == pytest.approx([2000, 60000], rel=1e-6)


def test_the_default_day_is_low_before_dawn_and_high_before_noon():
    flow = model_of(Influent.diurnal(1000)).simulate(np.linspace(0, 1, 25))["feed.flow"]
    assert (flow.idxmin() * 24, flow.idxmax() * 24) == pytest.approx((4, 11))


def test_the_steady_state_is_dry_even_in_the_midst_of_a_storm():
    storm = Storm(start=0, duration=1, peak=5000, flush={"C": 500})
    steady = model_of(Influent.diurnal("1 m3/min", {"C": "0.03 g/L"}, storms=storm)).steady_state(time=0.3)
    assert [steady["sink.inlet.flow"], steady["sink.inlet.C"]] == pytest.approx([1440, 30])


def test_a_storm_brings_its_volume_and_only_dilutes():
    storm = Storm(start="5 h", duration="6 h", peak=4000)
    model = model_of(Influent.diurnal(1000, {"C": 30}, storms=[storm], flow_pattern=None, strength_pattern=None))
    result = model.simulate(np.linspace(0, 1, 25))
    assert result["feed.flow"].idxmax() * 24 == pytest.approx(7)
    assert [result["feed.flow"].max(), result["feed.C"].min()] == pytest.approx([5000, 6])
    water, mass = totals(result)
    assert water == pytest.approx(1000 + 4000 / 4 / 2, rel=1e-5)
    assert mass == pytest.approx(30000, rel=5e-3)


def test_the_first_flush_fades_with_the_volume_run_off():
    storm = Storm(start=0, duration=1, peak=2000, concentrations={"X": 20}, flush={"X": "1 g/L"})
    result = model_of(Influent.diurnal(0, storms=storm), Solids()).simulate([0, 1.5])
    assert totals(result, "X")[1] == pytest.approx(1000 * (20 + 1000 * 0.99 / np.log(100)), rel=0.02)


def test_storms_repeat_overlap_and_are_never_stepped_over():
    storms = [Storm(start=3, duration="10 min", peak=1e5, every="7 d"), Storm(start=9.5, duration=1, peak=100)]
    model = pickle.loads(pickle.dumps(model_of(Influent.diurnal(10, storms=storms, flow_pattern=None))))
    assert totals(model.simulate([-8, 18], rtol=1e-9))[0] == pytest.approx(260 + 3 * 1e5 / 144 / 2 + 50, rel=1e-5)


def test_a_value_with_a_unit_is_converted_to_that_of_its_species():
    class Brine(fs.Medium):
        salt = fs.Species("kg/m3")

    assert model_of(Influent.diurnal(10, {"salt": "500 mg/L"}), Brine()).steady_state()["tank.salt"] == pytest.approx(
        0.5
    )


def test_totals_are_split_in_the_sewage_and_in_the_runoff():
    storm = Storm(start=0, duration=3, peak=3000, concentrations={"COD": 80, "TKN": 4})
    flat = {"flow_pattern": None, "strength_pattern": None}
    model = model_of(Influent.diurnal(1000, {"COD": 400, "TKN": 52}, storms=storm, **flat), ASM1())
    result = model.simulate([0, 1])
    assert result[["feed.outlet.COD", "feed.outlet.TKN"]].to_numpy() == pytest.approx(np.array([[400, 52], [160, 16]]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Influent.diurnal(-1), "mean flow is -1"),
        (lambda: Influent.diurnal(1, {"C": -2}), "C is -2"),
        (lambda: Influent.diurnal(1, {"C": "2 m"}), "cannot be converted"),
        (lambda: Influent.diurnal(1, 5), "dict by species"),
        (lambda: Influent.diurnal(1, storms=[(1, 2, 3)]), "storms must list"),
        (lambda: Influent.diurnal(1, storms=Storm(0, 1, 5, flush={"D": 1})), "D"),
        (lambda: Influent.diurnal(1, flow_pattern=[1, -1]), "flow_pattern"),
        (lambda: Influent.diurnal(1, strength_pattern="flat"), "strength_pattern"),
        (lambda: Storm(start=0, duration=2, peak=5, every=1), "cannot come every"),
        (lambda: Storm(start=0, duration=2), "peak needs a value"),
    ],
)
def test_bad_weather_is_refused(make, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        model_of(make())
