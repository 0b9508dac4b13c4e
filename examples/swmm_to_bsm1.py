"""Carry ASM1's species through the sewers of a SWMM file, into the BSM1 plant, and write a report.

    python examples/swmm_to_bsm1.py [city.inp] [--days 7]

The file's dry-weather flow gets the benchmark's sewage. The plant stands at the largest outfall, and has BSM1's
proportions at the size that the flow there needs. Without a file, a small town is used.
"""

import argparse
from pathlib import Path

import numpy as np

from components import ASM1, Outfall
from components.plants import bsm1
from components.sewer import read_swmm

TOWN = """
[OPTIONS]
FLOW_UNITS LPS
START_DATE 06/03/2024
[JUNCTIONS]
North 16 3
South 15 3
Trunk 12 4
[OUTFALLS]
Works 10 FREE
[CONDUITS]
N North Trunk 900 0.013 0 0.2
S South Trunk 700 0.013 0 0.2
T Trunk Works 1200 0.013 0 0
[XSECTIONS]
N CIRCULAR 0.5
S CIRCULAR 0.4
T CIRCULAR 0.7
[DWF]
North FLOW 45 Day
South FLOW 25 Day
[PATTERNS]
Day HOURLY 0.6 0.5 0.4 0.4 0.5 0.7 1.1 1.5 1.5 1.3 1.2 1.2 1.2 1.1 1 1 1.1 1.2 1.3 1.3 1.2 1.1 0.9 0.7
"""

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", type=Path, nargs="?")
parser.add_argument("--days", type=float, default=7)
options = parser.parse_args()
if options.file is None:
    options.file = Path("town.inp")
    options.file.write_text(TOWN)

sewage = {"medium": ASM1(), "sewage": bsm1.CONCENTRATIONS, "ignore": ["POLLUTANTS"]}

# A first day fills the sewers, and shows what reaches each outfall.
network = read_swmm(options.file, conduits="lumped", **sewage)
sewers = network.compile()
first_day = sewers.simulate([-1, 0])
outfalls = [name for name in network.graph if isinstance(network.component(name), Outfall)]
flows = first_day.integral([f"{name}.inlet.flow" for name in outfalls], between=(-0.5, 0)) / 0.5
outfall = outfalls[flows.argmax()]

plant = bsm1.build()
declared = plant.compile().parameters
sized = ["feed.flow", "recycle.side_flow", "wastage.side_flow", "settler.underflow_rate", "settler.area"]
sized += [f"tank{number}.volume" for number in range(1, 6)]
plant.set({name: declared[name] * flows.max() / bsm1.FLOW for name in sized})
works = plant.compile()

# The plant starts at rest under that flow, and the sewers as the first day left them.
start = dict(works.steady_state()[list(works.states)])
start |= dict(first_day[list(sewers.states)].iloc[-1].add_prefix("feed."))

plant.swap("feed", read_swmm(options.file, conduits="lumped", outlet=outfall, **sewage))
plant.feature("Flow", {"From the sewers": "feed.outlet.flow"})
plant.feature("What the sewers deliver", {name: f"feed.outlet.{name}" for name in ("S_S", "S_NH", "TSS")})
result = plant.compile().simulate(np.arange(options.days * 96 + 1) / 96, start, balance=True)
result.report("swmm_to_bsm1.html", title=f"From {options.file.stem} to BSM1", permit={"S_NH": "4 daily mean", "TN": 18})
print(result.key_figures())
