"""Time and memory for one day of a branched sewer of kinematic pipes with ASM1, and how they grow with its size.

    python benchmarks/network.py [--pipes 10 100] [--cells 20]

The pipes form a binary tree, and each takes the daily rhythm of a district of its own. Every size runs in a fresh
process. Time is processor time, from the first unit to the result; memory is the process's peak.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import flowsheet as fs
from components import ASM1, Influent, SewerPipe, Sink, Tank

SEWAGE = {"S_I": 30, "S_S": 70, "X_I": 50, "X_S": 200, "X_BH": 28, "S_NH": 32, "S_ND": 7, "X_ND": 11, "S_ALK": 7}


def network(pipes, cells, tank=False):
    plant = fs.Flowsheet(medium=ASM1())
    end = plant.add("plant", Sink())
    if tank:
        plant.connect(plant.add("tank", Tank(2000, kla=120)), end)
        end = "tank"
    served = np.ones(pipes + 1)
    for number in range(pipes, 1, -1):
        served[number // 2] += served[number]
    for number in range(1, pipes + 1):
        pipe = SewerPipe(400 + 7 * (number % 30), 0.25 * served[number] ** 0.375, slope=0.003, cells=cells)
        district = Influent.diurnal(300 + 10 * (number % 20), SEWAGE)
        below = f"pipe{number // 2}" if number > 1 else end
        plant.connect(plant.add(f"district{number}", district), plant.add(f"pipe{number}", pipe), below)
    return plant


def measure(pipes, cells):
    began = time.process_time()
    model = network(pipes, cells).compile()
    compiled = time.process_time()
    result = model.simulate(np.linspace(0, 1, 97), progress=False)
    ammonium = result["plant.inlet.S_NH"].mean()
    ended = time.process_time()
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(
        f"{pipes} pipes, {len(model.states)} states: compile {compiled - began:.1f} s, run {ended - compiled:.1f} s, "
        f"{result.stats['steps']} steps, {megabytes:.0f} MB; mean ammonium {ammonium:.3f} g/m3",
        flush=True,
    )
    return ended - began, megabytes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pipes", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--cells", type=int, default=20)
    options = parser.parse_args()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        costs = [pool.submit(measure, pipes, options.cells).result() for pipes in options.pipes]
    if len(costs) > 1:
        seconds, memory = np.divide(costs[-1], costs[0])
        size = options.pipes[-1] / options.pipes[0]
        print(f"{size:g} times the pipes cost {seconds:.1f} times the time and {memory:.1f} times the memory")
