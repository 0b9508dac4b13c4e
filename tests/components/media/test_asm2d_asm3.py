"""ASM2d and ASM3, against QSDsan 1.4.3, GPS-X and aquakin 0.1.0.

Each table has a state C, its net rates at 20 °C, the steady states of a tank that is fed with it, and a batch.
"""

import io

import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import ASM3, ASM2d, Influent, Sink, Tank

QSDSAN = """
name         C      rate    tank20    tank10  airless    aerated
S_O2       0.4  -3616.67  0.231819  0.830603        0    1.39839
S_F         20  -2425.01  0.658041   1.03302  0.84485   0.422367
S_A         30  -7015.44  0.260329   0.43232  16.4718  0.0269896
S_I         30         0        30        30       30         30
S_NH4       18  -457.182   6.02214   8.26687   20.632    7.05351
S_N2        15   381.411   25.1825   18.2688  21.0139    22.7384
S_NO3        6  -235.824    7.4892   11.1153        0    10.8878
S_PO4        9  -250.272  0.722293  0.664848  23.1526    5.12468
S_ALK        6   106.964   5.60574   5.51043  6.78127     5.5793
X_I       1200   63.2516   1208.11   1204.06  1205.07    1208.87
X_S        120  -1100.79   61.8255   59.4758  104.013    56.4012
X_H       1400   5921.59   1436.71   1450.36     1383    1409.46
X_PAO      300    158.57   305.785   309.028  296.172    307.597
X_PP        60   -28.904   69.2382   69.1359  40.2129    58.3217
X_PHA       20    335.74   2.54186   3.95701  67.9903    42.5538
X_AUT       90   21.4409   91.0932   91.4407  88.9297    91.1472
X_MeOH      25  -661.604   28.9267   29.3574  3.01218    4.53239
X_MeP       60   933.756    54.458   53.8502  91.0326     88.887
TSS     2891.8   5093.52   2911.23   2922.29  2837.83    2883.67
"""
AQUAKIN = """
name        C        rate    tank20    tank10  airless    aerated
S_O2      0.4    -1563.94  0.258927    1.4631        0      1.804
S_I        30           0        30        30       30         30
S_S        60     -5360.3  0.319711  0.533391  24.1761  0.0887927
S_NH4      18     31.6315   7.86326   10.3306  20.1989    6.94036
S_N2       15     113.505   22.0828   16.1691  21.0333    21.8658
S_NOX       6     32.2443   12.0926   15.1508        0     13.491
S_ALK       6  -0.0437753   4.84076   4.79856  6.58564    4.67495
X_I      1200     47.6103   1205.61   1203.38   1200.5    1203.73
X_S       150    -406.452   111.327   121.954  120.506    101.994
X_H      1400    -44.7531   1400.46   1400.69  1400.25    1402.23
X_STO     120     4515.26    153.17   164.637  167.159    173.166
X_A        90     26.6721   92.2076   91.9915  89.9305    92.7042
TSS    2425.5     2423.75      2423    2436.2  2432.21    2428.64
"""
PROCESS_RATES = {
    ASM2d: "1292.308 357.8698 19.88166 1828.947 2904.799 675.3036 1072.541 88.27238 560.0 743.9041 219.638 "
    "60.82284 170.3988 47.18737 59.01639 11.80328 3.934426 34.94093 13.5 225.0 33.23077",
    ASM3: "406.4516 4516.129 1250.62 144.8721 40.11842 186.6667 43.07692 16.0 3.692308 34.97976 6.0 2.307692",
}
# QSDsan uses exact atomic masses, where the model has 14, 16 and 31.
CASES = pytest.mark.parametrize(
    ("kind", "text", "tolerance"), [(ASM2d, QSDSAN, 2e-3), (ASM3, AQUAKIN, 1e-5)], ids=["ASM2d", "ASM3"]
)
MEDIA = pytest.mark.parametrize("kind", [ASM2d, ASM3])


def read(text):
    table = pd.read_csv(io.StringIO(text), sep=r"\s+", index_col="name").astype(float)
    return table, table["C"].drop("TSS").to_dict()


def tank_model(medium, feed, flow=8000, **tank):
    plant = fs.Flowsheet(medium)
    plant.connect(plant.add("feed", Influent(flow, feed)), plant.add("tank", Tank(**tank)), plant.add("out", Sink()))
    return plant.compile()


@CASES
def test_rates(kind, text, tolerance):
    table, state = read(text)
    medium = kind()
    assert list(medium.species) == list(state)
    assert medium.process_rates(state) == pytest.approx(np.array(PROCESS_RATES[kind].split(), float), rel=1e-6)
    rates = medium.rates(state)
    assert [*rates, medium.composite("TSS", rates)] == pytest.approx(list(table["rate"]), rel=tolerance)


@CASES
def test_tanks_and_a_batch(kind, text, tolerance):
    table, state = read(text)
    model = tank_model(kind(), state, volume=1000, kla=100)
    for degrees in (20, 10):
        found = model.steady_state({"medium.temperature": degrees})["tank.outlet"]
        assert list(found[table.index]) == pytest.approx(list(table[f"tank{degrees}"]), rel=tolerance)
    closed = {"feed.flow": 0, "tank.kla": fs.steps({0: 0, 0.08: 240})}
    batch = model.simulate([0, 0.08, 0.14], {"tank.c": state}, closed, rtol=1e-9)["tank.outlet"][table.index]
    assert batch.iloc[1:].to_numpy() == pytest.approx(table[["airless", "aerated"]].to_numpy().T, tolerance, 1e-6)


def test_asm2d_matches_gps_x():
    feed = {"S_F": 30, "S_A": 20, "S_I": 30, "S_NH4": 16, "S_PO4": 3.6, "S_ALK": 5, "X_I": 25, "X_S": 125, "X_H": 30}
    model = tank_model(ASM2d(), feed, 18446, volume=1333, kla=10)
    aerated = model.steady_state(specify={"tank.S_O2": 2}, free="tank.kla")
    airless = model.steady_state({"tank.volume": 1000, "tank.kla": 0})
    names = ["tank.S_NH4", "tank.S_PO4", "tank.S_ALK", "tank.COD"]
    assert list(aerated[names]) == pytest.approx([15.63213, 3.493248, 254.067 / 50, 251.996], rel=3e-6)
    assert list(airless[names]) == pytest.approx([16.16178, 3.647284, 247.2668 / 50, 260], rel=3e-6)


@MEDIA
@pytest.mark.parametrize("seed", range(3))
def test_each_process_conserves_at_any_parameters(kind, seed):
    rng = np.random.default_rng(seed)
    names = [name for name in kind().fields if name.startswith(("Y_", "f_", "i_"))]
    conservation = kind(**{name: rng.uniform(0.05, 0.9) for name in names}).conservation()
    assert set(conservation) == {"COD", "N", "charge"} | ({"P"} if kind is ASM2d else set())
    assert conservation.abs().max(axis=None) < 1e-13


@CASES
def test_rates_follow_the_temperature_whether_set_or_carried(kind, text, tolerance):
    state = read(text)[1]
    cold, warm = (kind(degrees).process_rates(state) for degrees in (10, 20))
    assert kind(13).process_rates(state) == pytest.approx(warm * (cold / warm) ** 0.7)
    assert kind().carrying_temperature().process_rates(state | {"temperature": 10}) == pytest.approx(cold)


@MEDIA
def test_nothing_grows_in_sterile_water_and_no_rate_is_negative(kind):
    medium = kind()
    rng = np.random.default_rng(0)
    cells = 10 ** rng.uniform(-3, 3, (500, len(medium.species))) * (rng.random((500, len(medium.species))) < 0.7)
    assert (medium.process_rates(cells) >= 0).all()
    assert not medium.rates(cells * ~medium.particulate).any()


def test_storage_stops_where_the_printed_rate_has_its_pole():
    state = read(QSDSAN)[1]
    assert [ASM2d().process_rates(state | {"X_PP": 300 * ratio})[10] for ratio in (0.35, 0.36, 0.5)] == [0, 0, 0]


@MEDIA
def test_nitrogen_gas_is_no_part_of_the_totals(kind):
    assert [kind().composite(name, {"S_N2": 15, "S_NH4": 2}) for name in ("TN", "TKN", "COD")] == [2, 2, 0]


@CASES
def test_other_feeds_and_temperatures_rest_where_a_run_leads(kind, text, tolerance):
    state = read(text)[1]
    model = tank_model(kind(), state, volume=1000)
    rng = np.random.default_rng(0)
    for _ in range(5):
        feed = {name: value * 10 ** rng.uniform(-1, 0.5) for name, value in state.items()}
        case = {"feed.concentrations": feed, "medium.temperature": rng.uniform(6, 30), "tank.kla": rng.uniform(0, 300)}
        steady = model.steady_state(case)
        late = model.simulate([0, 10], parameters=case)["tank.c"].iloc[-1]
        assert late.to_numpy() == pytest.approx(steady["tank.c"].to_numpy(), rel=1e-4, abs=1e-6)
        assert steady.mass_balance().relative.max() < 1e-8
