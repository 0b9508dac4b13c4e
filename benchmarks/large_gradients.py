"""The cost in runs, the memory and the accuracy of gradients on large plants.

    python benchmarks/large_gradients.py network FILE.inp [--day]
    python benchmarks/large_gradients.py bsm2 INFLUENT [--days 28]

`network` differentiates the mean square of the outflow by every conduit's roughness. `bsm2` differentiates the effluent
quality index by 20 parameters. A run is one `simulate` at its defaults, and the gradient includes its own run. Times
are the least CPU seconds of some repeats, since the first may still wait for the compiler.
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from swmm_networks import for_a_day

import flowsheet as fs
from components import Outfall
from components.analysis.performance import POLLUTION_WEIGHTS
from components.plants import bsm2
from components.sewer import read_swmm

KINETICS = "mu_H K_S K_OH K_NO b_H eta_g k_h mu_A K_NH b_A K_OA Y_H"
DESIGN = "tank3.kla tank4.kla tank5.kla recycle.side_flow wastage.side_flow carbon.flow settler.area digester.volume"


def cpu_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def compare(model, goal, names, run, step, rtol):
    def simulate(changes=None, **how):
        return model.simulate(run["times"], run["start"], run["parameters"] | (changes or {}), progress=False, **how)

    def gradient():
        return fs.sensitivity(model, goal, names, relative=True, **run).iloc[0]

    simulate()
    began = time.process_time()
    slopes = gradient()
    first = time.process_time() - began
    pairs = [(cpu_seconds(simulate), cpu_seconds(gradient)) for _ in range(options.repeats)]
    one, whole = np.min(pairs, axis=0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"One run {one:.3f} s. The gradient by {len(slopes)} parameters {whole:.3f} s, or {whole / one:.1f} runs.")
    print(f"Its first call took {first:.1f} s. Peak memory {megabytes:.0f} MB.", flush=True)
    for name in slopes.abs().nlargest(options.checks).index:
        values = [model.parameters[name] * step**power for power in (-1, 0, 1)]
        levels = [simulate({name: value}, rtol=rtol).measure(goal) for value in values]
        # Where a kink lies within the step, the two sides differ, and their mean is no derivative.
        below, above = np.diff(np.log(levels)) / np.log(step)
        apart = 2 * slopes[name] / (below + above) - 1
        print(f"{name}: {slopes[name]:.5f}, {apart:+.2%} from central differences ({below:.5f} and {above:.5f}).")


def on_network():
    with tempfile.TemporaryDirectory() as folder:
        text = options.file.read_text("latin-1")
        copy = Path(folder, "network.inp")
        copy.write_text(for_a_day(text) if options.day else text, "latin-1")
        network = read_swmm(copy, conduits="lumped")
    outfalls = [name for name in network.graph if isinstance(network.component(name), Outfall)]

    def goal(r):
        return r.mean(sum(r[f"{name}.inlet.flow"] for name in outfalls) ** 2)

    run = {"times": network.times, "start": None, "parameters": {}}
    compare(network.compile(), goal, "link_*.manning", run, step=1.05, rtol=1e-5)


def on_bsm2():
    def goal(r):
        return r.mean(sum(weight * r[f"effluent.inlet.load.{name}"] for name, weight in POLLUTION_WEIGHTS.items()))

    model = bsm2.build().compile()
    feed = bsm2.read_influent(options.file).loc[: options.days]
    run = {"times": np.arange(96 * options.days + 1) / 96, "start": model.steady_state(), "parameters": {"feed": feed}}
    compare(model, goal, [f"medium.{name}" for name in KINETICS.split()] + DESIGN.split(), run, step=1.002, rtol=1e-8)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("plant", choices=["network", "bsm2"])
parser.add_argument("file", type=Path)
parser.add_argument("--day", action="store_true", help="set the network's file to cover a day")
parser.add_argument("--days", type=int, default=28)
parser.add_argument("--repeats", type=int, default=5)
parser.add_argument("--checks", type=int, default=3, help="how many of the largest entries to set beside differences")
options = parser.parse_args()
warnings.simplefilter("ignore", fs.FlowsheetWarning)
{"network": on_network, "bsm2": on_bsm2}[options.plant]()
