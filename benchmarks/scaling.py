"""What the framework costs beside flat CasADi, and how time and memory grow with the run and with the plant.

python benchmarks/scaling.py DRY.csv
"""

import os
import sys
import tracemalloc
from unittest import mock

import flat_bsm1
import numpy as np
from timing import EFFLUENT, best, error, warm

import flowsheet as fs
from components import ASM1, Influent, Settler, SewerPipe, Sink, Tank
from components.plants import bsm1


def default_run(times, feed, compiler):
    """A run of a model of its own, with FLOWSHEET_CC set to `compiler` if that is given."""
    model = bsm1.build().compile()
    rest = model.steady_state()

    def run():
        with mock.patch.dict(os.environ, {"FLOWSHEET_CC": compiler} if compiler else {}):
            return model.simulate(times, rest, {"feed": feed})[EFFLUENT]

    return run


def beside_flat(feed):
    """Our defaults beside the flat model, interpreted: at our tolerance, and at the loosest decade within 0.1%."""
    times, start = feed.index.to_numpy(), flat_bsm1.steady_state()
    reference = flat_bsm1.effluent(flat_bsm1.integrator(feed, times, 1e-9)(x0=start)["xf"], times)
    runs = {}
    for rtol in (1e-6, 1e-5):
        solver = flat_bsm1.integrator(feed, times, rtol)
        runs[f"flat, rtol {rtol:g}"] = lambda solver=solver: flat_bsm1.effluent(solver(x0=start)["xf"], times)
    for label, compiler in (("ours, no compiler at all", "none"), ("ours", None)):
        runs[label] = default_run(times, feed, compiler)
        warm(runs[label])
    # In turns, so that all meet the same load on the machine.
    turns = [{label: best(run, 1) for label, run in runs.items()} for _ in range(5)]
    seconds = {label: min(turn[label][0] for turn in turns) for label in runs}
    for label, spent in seconds.items():
        ratios = " and ".join(f"{spent / flat:.2f}" for flat in list(seconds.values())[:2])
        print(f"14 days, {label}: {spent:.2f} s, error {error(turns[0][label][1], reference):.3%}, ratios {ratios}")


def a_year(feed):
    model, given = bsm1.build().compile(), {"feed": fs.periodic(feed, 14)}
    steady = model.steady_state()

    def run(days, per_day=96):
        return model.simulate(np.linspace(0, days, days * per_day + 1), steady, given, progress=False)

    warm(lambda: run(14))
    # A long run cannot pick a quiet moment, so it is set against the mean of the short ones around it.
    seconds = [best(lambda days=days: run(days), 1)[0] for days in [14] * 10 + [365] + [14] * 10]
    year, short = seconds.pop(10), np.mean(seconds)
    print(f"365 days: {year:.1f} s, {year / short:.1f} times the 14 days")
    for per_day in (1, 96):
        tracemalloc.start()
        kept = len(run(365, per_day).times) * len(model.states) * 8
        peak = tracemalloc.get_traced_memory()[1]
        print(f"365 days, {per_day} reports a day: {kept / 1e6:.1f} MB kept, peak {peak / 1e6:.0f} MB")
        tracemalloc.stop()


def line(units):
    plant = fs.Flowsheet(ASM1())
    added = [plant.add(f"unit{n}", unit) for n, unit in enumerate(units)]
    plant.connect(plant.add("feed", Influent(20000, {"S_S": 70})), *added, plant.add("out", Sink()))
    for unit, component in zip(added, units, strict=True):
        if isinstance(component, Settler):
            plant.connect(unit.underflow, "out")
    return plant


def assembly():
    plants = {
        "tanks": (100, lambda n: line([Tank() for _ in range(n)])),
        "layers": (100, lambda n: line([Settler(layers=n)])),
        "pipes": (10, lambda n: line([SewerPipe(length=500, diameter=1, slope=0.002, cells=20) for _ in range(n)])),
    }
    for name, (count, build) in plants.items():
        (small, _), (large, model) = (best(lambda n=n, build=build: build(n).compile(), 2) for n in (count, 10 * count))
        print(f"{10 * count} {name}, {len(model.states):,} states: {large:.2f} s, {large / small:.1f} times {count}")


if __name__ == "__main__":
    dry = fs.read_series(sys.argv[1])
    beside_flat(dry)
    a_year(dry)
    assembly()
