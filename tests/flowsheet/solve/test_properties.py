"""Random small plants, whose results must not depend on the reported times, the method, or a cut in the run."""

import functools

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import ASM1, Influent, Sink, Splitter, Tank, Timer, performance

END = 1.0
RTOL = 1e-8
SEEDS = pytest.mark.parametrize("seed", range(2))


class Blower(fs.Component):
    """Runs from one level of ammonium until a lower one."""

    input = fs.Input(0.0, "g/m3")
    high = fs.Parameter(10.0, "g/m3")
    low = fs.Parameter(3.0, "g/m3")
    strength = fs.Parameter(200.0, "1/d")
    on = fs.Discrete(0)
    output = fs.Variable("1/d")

    def equations(self):
        yield fs.Eq(self.output, ca.if_else(self.on > 0.5, self.strength, 0))
        yield fs.When(self.input > self.high, {self.on: 1})
        yield fs.When(self.input < self.low, {self.on: 0})


@functools.cache
def random_plant(seed):
    """An unaerated tank, perhaps one on a timer, and one with a blower; a recycle; and a feed that stops for a time."""
    rng = np.random.default_rng(seed)
    stop = rng.uniform(0.5, 0.8)
    flow = fs.steps({0: rng.uniform(800, 1500), stop: 0, stop + 0.05: rng.uniform(800, 1500)})
    ammonium = pd.Series(rng.uniform(20, 40, 7), np.r_[0, np.sort(rng.random(5)), END])
    sludge = {"X_BH": 1500, "X_BA": 150, "S_ALK": 9}
    plant = fs.Flowsheet(medium=ASM1())
    feed = plant.add("feed", Influent(flow, sludge | {"S_S": 80, "X_S": 100, "S_NH": ammonium}))
    names = ["dark", "timed", "last"] if seed % 2 else ["dark", "last"]
    tanks = [plant.add(name, Tank(rng.uniform(150, 300), c=sludge | {"S_NH": 7})) for name in names]
    split = plant.add("split", Splitter(side_fraction=rng.uniform(0.1, 0.5)))
    plant.connect(feed, *tanks, split, plant.add("out", Sink()))
    plant.connect(split.side, tanks[0])
    plant.connect(plant.add("spare", Influent(0, {"S_S": 500, "S_ALK": 7})), tanks[0])
    plant.connect("last.c.S_NH", plant.add("blower", Blower(high=rng.uniform(11, 14))), "last.kla")
    if seed % 2:
        plant.connect(plant.add("timer", Timer([0, rng.uniform(0.01, 0.03)], [150, 0], period=0.13)), "timed.kla")
    return plant.compile()


def figures(result):
    means = result.measure(lambda r: [performance.aeration_energy(r), performance.sludge_age(r, "out")])
    spells = result.spells("last.c.S_O", above=0.5)
    ends = result["last.c"].iloc[-1]
    return [*ends, *means, len(spells), spells.duration.sum(), spells.peak.max(), *result.events.time]


@functools.cache
def reference(seed):
    result = random_plant(seed).simulate([0, END], rtol=RTOL, method="idas")
    assert len(result.events) >= 3
    return figures(result)


@pytest.mark.parametrize(("seed", "method"), [(0, "idas"), (0, "rosenbrock"), (1, "rk5"), (1, "native")])
def test_neither_the_reported_times_nor_the_method_matter(seed, method):
    rng = np.random.default_rng(seed)
    times = np.r_[0, np.sort(rng.random(rng.integers(1, 300))), END]
    result = random_plant(seed).simulate(times, rtol=RTOL, method=method)
    assert figures(result) == pytest.approx(reference(seed), rel=1e-4, abs=1e-5)


@SEEDS
@pytest.mark.parametrize("method", ["idas", "native"])
def test_a_run_may_be_cut_anywhere(seed, method, tmp_path):
    model = random_plant(seed)
    whole = model.simulate([0, END], rtol=RTOL, method=method)
    cut = whole.events.time[1] if seed % 2 else np.random.default_rng(seed).random()
    first = model.simulate([0, cut], rtol=RTOL, method=method)
    first.save_state(tmp_path / "cut.json")
    second = model.simulate([cut, END], tmp_path / "cut.json", rtol=RTOL, method=method)
    assert [*first.events.time, *second.events.time] == pytest.approx(whole.events.time.tolist(), abs=1e-5)
    assert second["last.c"].iloc[-1].tolist() == pytest.approx(whole["last.c"].iloc[-1].tolist(), rel=1e-4, abs=1e-5)


@SEEDS
@pytest.mark.parametrize("names", [["blower.high", "blower.strength", "dark.kla", "last.volume"], ["spare.flow"]])
def test_gradients_agree_with_differences(seed, names):
    model = random_plant(seed)
    of = {"ammonium": lambda r: r.mean("last.c.S_NH"), "nitrate": lambda r: r.final("last.c.S_NO")}
    got = fs.sensitivity(model, of, names, times=[0, END])

    def outcome(values):
        result = model.simulate([0, END], parameters=values, rtol=1e-11, method="rk5")
        return np.array([result.integral("last.c.S_NH") / END, result["last.c.S_NO"].iloc[-1]])

    here = outcome({})
    for name in names:
        value = model.parameters[name]
        step = 1e-6 * value or 1e-4
        assert got[name].tolist() == pytest.approx((outcome({name: value + step}) - here) / step, rel=5e-3), name
