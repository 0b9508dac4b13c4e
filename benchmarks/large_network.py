"""Time and memory for one day of a generated SWMM network, and how they grow with its size.

    python benchmarks/large_network.py [--conduits 1000 10000] [--swmm]

The network is a random tree with a relief sewer, and so a loop, for every fifty conduits. Each junction takes sewage
with a daily rhythm and one pollutant, and every tenth a storm that fills the pipes. Every size runs in a fresh process,
after a small network has filled the cache. Time is processor time, from reading the file to the result at every quarter
of an hour; memory is the process's peak.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from swmm_networks import run_swmm

from components.sewer import read_swmm

HEAD = """[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING DYNWAVE
START_DATE 06/03/2024
END_DATE 06/04/2024
ROUTING_STEP 20
VARIABLE_STEP 0.75
THREADS 1
[POLLUTANTS]
BOD MG/L 0 0 0 0.2 NO * 0 250
[PATTERNS]
Day HOURLY 0.6 0.5 0.4 0.4 0.5 0.7 1.1 1.5 1.5 1.3 1.2 1.2 1.2 1.1 1 1 1.1 1.2 1.3 1.3 1.2 1.1 0.9 0.7
[TIMESERIES]
Storm 14:00 0 14:45 1 17:00 0
[OUTFALLS]
N0 0 FREE
"""
SEWAGE, STORM = 0.15, 20.0
"""The mean sewage of a junction and the peak of a storm inflow, in L/s."""
SLOPE, MANNING = 0.004, 0.013


def generate(conduits, seed=0):
    """Return the text of a network."""
    random = np.random.default_rng(seed)
    loops = conduits // 50
    count = conduits - loops
    # Most junctions continue a street, and the others begin one.
    below = [0, 0] + [n - 1 if random.random() < 0.85 else int(random.integers(1, n)) for n in range(2, count + 1)]
    lengths = random.uniform(40, 120, count + 1)
    inverts = np.zeros(count + 1)
    for node in range(1, count + 1):
        inverts[node] = inverts[below[node]] + SLOPE * lengths[node]
    peaks = SEWAGE * 1.5 + STORM * (np.arange(count + 1) % 10 == 5)
    for node in range(count, 0, -1):
        peaks[below[node]] += peaks[node]
    diameters = np.maximum((peaks / 1000 * MANNING / 0.3117 / SLOPE**0.5) ** 0.375, 0.2)
    pipes = [(f"C{n}", n, below[n], lengths[n], 0.0, diameters[n]) for n in range(1, count + 1)]
    for number, node in enumerate(random.choice([n for n in range(3, count + 1) if below[below[n]]], loops)):
        length = lengths[node] + lengths[below[node]]
        pipes.append((f"R{number}", node, below[below[node]], length, diameters[node] / 2, 0.2))
    sections = {
        "JUNCTIONS": (f"N{n} {inverts[n]:.3f} {diameters[n] + 2.5:.2f}" for n in range(1, count + 1)),
        "CONDUITS": (f"{name} N{a} N{b} {length:.1f} {MANNING} {rise:.2f} 0" for name, a, b, length, rise, _ in pipes),
        "XSECTIONS": (f"{name} CIRCULAR {diameter:.2f} 0 0 0" for name, *_, diameter in pipes),
        "DWF": (f"N{n} FLOW {SEWAGE} Day" for n in range(1, count + 1)),
        "INFLOWS": (f"N{n} FLOW Storm FLOW 1 {STORM}" for n in range(5, count + 1, 10)),
    }
    return HEAD + "".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items())


def measure(path):
    warnings.simplefilter("ignore")
    began = time.process_time()
    network = read_swmm(path, conduits="lumped")
    model = network.compile()
    compiled = time.process_time()
    result = model.simulate(network.times, progress=False)
    peak = result["node_N0.inlet.flow"].max() / 86400
    ended = time.process_time()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    text = (
        f"read and compile {compiled - began:.1f} s, run {ended - compiled:.1f} s, {result.stats['steps']} steps, "
        f"{megabytes:.0f} MB; peak outflow {peak:.3g} m3/s"
    )
    return text, ended - began, megabytes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--conduits", type=int, nargs="+", default=[1000, 10000])
    parser.add_argument("--swmm", action="store_true", help="time the SWMM engine too")
    options = parser.parse_args()
    costs = []
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        path = Path(folder, "generated.inp")
        path.write_text(generate(min(*options.conduits, 1000)))
        pool.submit(measure, path).result()
        for conduits in options.conduits:
            path.write_text(generate(conduits))
            text, *cost = pool.submit(measure, path).result()
            costs.append(cost)
            print(f"{conduits:,} conduits: {text}", flush=True)
            if options.swmm:
                began = time.process_time()
                run_swmm(path)
                print(f"  SWMM: {time.process_time() - began:.1f} s", flush=True)
    if len(costs) > 1:
        seconds, memory = np.divide(costs[-1], costs[0])
        size = options.conduits[-1] / options.conduits[0]
        print(f"{size:g} times the conduits cost {seconds:.1f} times the time and {memory:.1f} times the memory")
