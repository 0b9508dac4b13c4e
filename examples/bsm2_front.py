"""The front of BSM2's operating cost against its effluent quality, at steady state.

For each limit on the quality index, the cheapest setting of seven handles is sought. `--short` takes two limits.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd

import flowsheet as fs
from components.analysis.performance import POLLUTION_WEIGHTS
from components.plants import bsm2

SHORT = "--short" in sys.argv
LIMITS = [4800, 4400] if SHORT else [5400, 5100, 4800, 4600, 4500, 4400, 4300]
HANDLES = {
    "tank3.kla": (20, 360),
    "tank4.kla": (20, 360),
    "tank5.kla": (20, 360),
    "recycle.side_flow": (0, 103_240),
    "return_sludge.flow": (15_000, 41_296),
    "wastage.side_flow": (100, 800),
    "carbon.flow": (0, 5),
}
KEPT = {
    "effluent.inlet.S_NH": (None, 4),
    "effluent.inlet.TN": (None, 18),
    "effluent.inlet.TSS": (None, 30),
    "tank5.TSS": (None, 4000),  # Thicker sludge would leave the settler no room for a storm.
}


def quality(r):
    """The effluent quality index, in kg of pollution a day."""
    return sum(weight * r[f"effluent.inlet.load.{name}"] for name, weight in POLLUTION_WEIGHTS.items()) / 1000


def cost(r):
    """The operating cost index. The gas engine gives all the heat that the digester needs."""
    carbon = r["carbon.outlet.load.COD"] - r["carbon.inlet.load.COD"]
    return r["energy.net_electricity"] + 3 * (r["cake.inlet.load.TSS"] + carbon) / 1000


model = bsm2.build().compile()
default = bsm2.evaluate(model.steady_state())
rows = {}
values = None
for limit in LIMITS:
    best = fs.optimize(model, cost, HANDLES, KEPT | {quality: (None, limit)}, guess=values)
    values = best.values
    print(f"At a quality of {limit}, the cost is {best.objective:.0f}, after {best.iterations} iterations.", flush=True)
    # The benchmark's own measures of a long run, which owes nothing to the search, confirm each point.
    settled = model.simulate([0, 1000, 1000 + 1 / 96], parameters=values, rtol=1e-7)
    again = bsm2.evaluate(settled, between=(1000, 1000 + 1 / 96))
    price = best.constraints.loc["quality", "shadow_price"]
    found = {"EQI": best.constraints.loc["quality", "value"], "OCI": best.objective, "price": price}
    rows[limit] = found | {"EQI again": again.EQI, "OCI again": again.OCI} | values
front = pd.DataFrame.from_dict(rows, orient="index").rename_axis("limit")
print(f"The default has EQI {default.EQI:.0f} and OCI {default.OCI:.0f}.", front.round(2).to_string(), sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
left.plot(front["EQI"], front["OCI"], label="least cost")
left.plot(front["EQI again"], front["OCI again"], "k+", label="confirmed by a run of 1,000 days")
left.plot(default.EQI, default.OCI, "o", label="the benchmark's open loop")
left.set(xlabel="effluent quality index (kg/d)", ylabel="operating cost index")
left.legend()
for name in HANDLES:
    right.plot(front["EQI"], front[name] / model.parameters[name], ".-", label=name)
right.set(xlabel="effluent quality index (kg/d)", ylabel="handle, as a multiple of the open loop's")
right.legend(fontsize="small")
figure.savefig("bsm2_front.png", dpi=90)
