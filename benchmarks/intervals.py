"""How often the 95% intervals of examples/calibrate_network.py hold the truth, over many draws of the noise.

python benchmarks/intervals.py [--draws 40] [--short]
"""

import argparse
import runpy
from pathlib import Path

import pandas as pd

import flowsheet as fs

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--draws", type=int, default=40)
parser.add_argument("--short", action="store_true", help="the example's smaller town")
options = parser.parse_args()

study = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "calibrate_network.py"))
truth = pd.Series(study["TRUTH"])
held = []
misses = []
for seed in range(options.draws):
    fit = fs.calibrate(study["model"], study["measure"]({}, seed)[0], study["bounds"])
    print(seed, ((fit.values - truth) / fit.standard_errors).round(1).tolist(), flush=True)
    held.append(truth.between(fit.intervals()["lower"], fit.intervals()["upper"]))
    misses.append((fit.values - truth) / fit.standard_errors)
print("Misses in standard errors, which should have a mean of 0 and a deviation of 1:")
print(pd.DataFrame(misses).agg(["mean", "std"]).round(2).T.assign(held=pd.DataFrame(held).mean()))
print(f"{pd.DataFrame(held).to_numpy().mean():.1%} of {len(truth) * options.draws} intervals hold the truth.")
