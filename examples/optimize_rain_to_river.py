"""Run a town's sewer and plant together for the sake of its river, beside the default and beside running them apart.

The storm tank's release, the flow to the plant and the air are set piece by piece through a storm. Each strategy must
keep the sludge blanket down, empty the tank, and use no more air than the default. `--short` takes constant settings.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import flowsheet as fs
from components.plants import rain_to_river

SHORT = "--short" in sys.argv
PIECES = ["0 h"] if SHORT else ["0 h", "14 h", "17 h", "20 h", "26 h", "36 h"]  # The rain falls from 14 to 17 h.
TIMES = np.linspace(0, 2, 289)
BLANKET = 1.5  # m above the floor
AIR = 240  # 1/d, the default's kla of both tanks together
SATURATION = 10  # g/m3, in the river


class Worst(fs.Component):
    """Two numbers for the optimiser to push down. Constraints keep the river within them at all times."""

    ammonium = fs.Parameter(1.0, "g/m3")
    deficit = fs.Parameter(3.0, "g/m3")

    def equations(self):
        return []


town = rain_to_river.build()
town.add("worst", Worst())
model = town.compile()
dry_weather = model.simulate([0, 20 if SHORT else 60], parameters={"gauge.factor": 0})
run = {"times": TIMES, "start": dry_weather}


def air(r):
    return r.mean(r["aerated1.kla"] + r["aerated2.kla"])


def left_in_tank(r):
    return r.final("storm_tank.depth")


def left_in_plant(r):
    return r.final("aerated2.S_NH")


def spill(r):
    return r.integral(r["tank_overflow.flow"] + r["station_overflow.flow"])


def ammonium_above_worst(r):
    return r["river.S_NH"] - r["worst.ammonium"]


def deficit_above_worst(r):
    return SATURATION - r["river.S_O"] - r["worst.deficit"]


def judge(values):
    """Return a fresh run at a tight tolerance, and its figures."""
    result = model.simulate(np.linspace(0, 2, 1441), dry_weather, values, rtol=1e-4)
    return result, {
        "highest ammonium": result["river.S_NH"].max(),
        "lowest oxygen": result["river.S_O"].min(),
        "highest blanket": result["settler.blanket_height"].max(),
        "spill": result.measure(spill),
        "air": result.measure(air),
        "left in tank": result["storm_tank.depth"].iloc[-1],
        "left in plant": result["aerated2.S_NH"].iloc[-1],
    }


default = judge({})[1]


def harm(ammonium, deficit):
    """The mean of the river's worst ammonium and worst lack of oxygen, each as a share of the default's."""
    return (ammonium / default["highest ammonium"] + deficit / (SATURATION - default["lowest oxygen"])) / 2


pumps = {"inlet_pumps.setting": fs.Schedule(1.5, 6, at=PIECES), "release.setting": fs.Schedule(0, 2, at=PIECES)}
blowers = {"aerated*.kla": fs.Schedule(20, 300, at=PIECES)}
hydraulic_limits = {"settler.blanket_height": (None, BLANKET), left_in_tank: (None, 0.2)}
# Without a limit at the end, the best strategy would cut the air in the last hours and leave the ammonium for later.
air_limit = {air: (None, AIR), left_in_plant: (None, default["left in plant"] + 0.5)}

# Apart, the sewer spills as little as the settler allows. The plant then passes on as little ammonium as it can.
sewer = fs.optimize(model, spill, pumps, hydraulic_limits, **run)
plant = fs.optimize(model, "settler.outlet.load.S_NH", blowers, air_limit, parameters=sewer.values, **run)

together = fs.optimize(
    model,
    lambda r: harm(r["worst.ammonium"], r["worst.deficit"]),
    pumps | blowers | {"worst.ammonium": (0, 2), "worst.deficit": (0, 5)},
    hydraulic_limits | air_limit | {ammonium_above_worst: (None, 0), deficit_above_worst: (None, 0)},
    **run,
)

strategies = {"default": judge({}), "apart": judge(sewer.values | plant.values), "together": judge(together.values)}
table = pd.DataFrame({label: figures for label, (_, figures) in strategies.items()})
table.loc["harm"] = harm(table.loc["highest ammonium"], SATURATION - table.loc["lowest oxygen"])
print("From fresh runs at rtol=1e-4:", table.round(3), f"The search promised {together.objective:.3f}.", sep="\n")

shown = {
    "inlet_pumps.flow": "flow to the plant (m³/d)",
    "storm_tank.depth": "storm tank's depth (m)",
    "aerated1.kla": "kla of both tanks (1/d)",
    "settler.blanket_height": "sludge blanket (m)",
    "river.S_NH": "river's ammonium (g/m³)",
    "river.S_O": "river's oxygen (g/m³)",
}
figure, charts = plt.subplots(2, 3, figsize=(12, 6), sharex=True, layout="constrained")
for chart, (name, title) in zip(charts.flat, shown.items(), strict=True):
    chart.axvspan(14, 17, color="0.9", label="rain")
    for label, (result, _) in strategies.items():
        values = result[name] + (result["aerated2.kla"] if name.endswith("kla") else 0)
        chart.plot(24 * result.times, values, label=label)
    chart.set(title=title, xticks=range(0, 49, 12))
charts[1, 0].axhline(BLANKET, color="black", linestyle=":")
charts[0, 0].legend()
figure.supxlabel("hours")
figure.savefig("optimize_rain_to_river.png", dpi=90)
