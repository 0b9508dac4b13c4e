"""Calibrate a town's roughness and imperviousness to its flow meters, and predict a storm that the fit has not seen.

The town is invented, and the measurements are GENERATED: the model is run with the values in TRUTH, at a tighter
tolerance than the fit's, and noise is added. `--short` takes a smaller town.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import flowsheet as fs
from components import Influent, Outfall, Tracer
from components.catchment import Horton, RainGauge, Subcatchment
from components.sewer.link import SewerLink
from components.sewer.nodes import Junction

STREETS = 2 if "--short" in sys.argv else 12
DISTRICTS = {"north": 0.7, "centre": 1.0, "south": 1.2}  # With the diameter, in m, of the trunk that leaves each.
TRUTH = {
    "north_land_*.imperviousness": 0.28,
    "centre_land_*.imperviousness": 0.36,
    "south_land_*.imperviousness": 0.62,
    "*_branch_*.manning": 0.011,
    "*_trunk.manning": 0.017,
}
TIMES = np.arange(121) / 720  # Four hours, every two minutes.
FLOWS = [f"{district}_trunk.flow" for district in DISTRICTS]
METERS = FLOWS + [f"{district}_trunk.depth" for district in DISTRICTS]


def storm(intensities):
    """Rain in mm/h, for ten minutes each."""
    return fs.steps({f"{10 * number} min": f"{rain} mm/h" for number, rain in enumerate([0, *intensities, 0])})


def build_town():
    """Each district drains along a branch into a trunk. All begin at 45% impervious, and at a roughness of 0.013."""
    town = fs.Flowsheet(Tracer())
    gauge = town.add("gauge", RainGauge(storm([3, 8, 22, 12, 4, 1, 1, 9, 15, 3])))
    for number, (district, diameter) in enumerate(DISTRICTS.items()):
        floor = 6 - 2 * number
        chain = [town.add(f"{district}_homes", Influent(600))]
        for street in range(STREETS):
            rise = 6 * (1 - street / STREETS) + 0.5
            manhole = town.add(f"{district}_manhole_{street}", Junction(invert=floor + rise, height=3))
            land = Subcatchment(15 / STREETS, imperviousness=0.45, width=600 / STREETS, infiltration=Horton(60, 25))
            land = town.add(f"{district}_land_{street}", land)
            town.connect(gauge, land.rain)
            town.connect(land, manhole)
            branch = SewerLink(length=1200 / STREETS, diameter=0.7, outlet_offset=0.5 * (street == STREETS - 1))
            chain += [manhole, town.add(f"{district}_branch_{street}", branch)]
        chamber = town.add(f"{district}_chamber", Junction(invert=floor, height=4))
        town.connect(*chain, chamber, town.add(f"{district}_trunk", SewerLink(length=700, diameter=diameter)))
    town.connect("north_trunk", "centre_chamber")
    town.connect("centre_trunk", "south_chamber")
    town.connect("south_trunk", town.add("outfall", Outfall(invert=0)))
    return town


def measure(rain, seed):
    """Return generated readings, and their noise. Flows err by 3% of their peak, and depths by 1 cm."""
    exact = model.simulate(TIMES, parameters=TRUTH | rain, rtol=1e-4)[METERS].iloc[1:]
    noise = [0.03 * exact[name].max() if name in FLOWS else 0.01 for name in METERS]
    return exact + np.random.default_rng(seed).normal(0, noise, exact.shape), noise


model = build_town().compile()
bounds = {name: fs.Shared(0.008, 0.03) if "manning" in name else fs.Shared(0.05, 0.95) for name in TRUTH}
fit = fs.calibrate(model, measure({}, seed=0)[0], bounds)
estimates = fit.summary()[["value", "lower", "upper"]].assign(truth=pd.Series(TRUTH))
print(f"Fit to {len(fit.residuals)} generated readings, with 95% intervals:", estimates.round(5), sep="\n")

# A fresh run at a tight tolerance shows how much of the fit is the solver's error.
fresh = model.simulate(TIMES, parameters=fit.values, rtol=1e-5)[METERS]
solver_error = ((fresh - fit.result[METERS]).pow(2).mean() ** 0.5 / fit.sigma).max()
print(f"A run at rtol=1e-5 differs from the fitted one by at most {solver_error:.1%} of a meter's noise (rms).")

# The storm that the fit has not seen is shorter and harder.
unseen = {"gauge.intensity": storm([6, 34, 26, 7, 2])}
readings, noise = measure(unseen, seed=2)
before = model.simulate(TIMES, parameters=unseen)[METERS].iloc[1:]
after = model.simulate(TIMES, parameters=unseen | dict(fit.values), rtol=1e-3)[METERS].iloc[1:]
runs = {"before": before, "after": after}
misses = pd.DataFrame({label: (run - readings).pow(2).mean() ** 0.5 / noise for label, run in runs.items()})
print("Misses in the unseen storm, as multiples of the noise:", misses.round(2), sep="\n")

figure, charts = plt.subplots(2, 3, figsize=(12, 6), sharex=True, sharey="row", layout="constrained")
seen = fit.residuals.pivot(index="time", columns="name", values="measured")
rows = {
    "Storm of the fit": (seen, model.simulate(TIMES), fit.result),
    "Unseen storm": (readings, before, after),
}
for row, (title, (points, first, fitted)) in zip(charts, rows.items(), strict=True):
    for chart, name in zip(row, FLOWS, strict=True):
        chart.plot(24 * points.index, points[name] / 86400, ".", color="0.6", label="generated readings")
        chart.plot(24 * first[name].index, first[name] / 86400, "--", color="tab:orange", label="before calibration")
        chart.plot(24 * fitted[name].index, fitted[name] / 86400, color="tab:blue", label="calibrated")
        chart.set_title(f"{title}: {name.removesuffix('_trunk.flow')}")
    row[0].set_ylabel("flow in the trunk (m³/s)")
figure.supxlabel("hours")
charts[0, 0].legend()
figure.savefig("calibrate_network.png", dpi=90)
