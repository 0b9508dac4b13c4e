"""Time years of five-minute rain through rain-to-river, and the command's first run with an empty cache.

    python benchmarks/rain_to_river.py [--years 1 10]

Each case runs in a process of its own, so that its peak memory is its own. A run starts from the dry steady state,
reports every five minutes, keeps five names, and carries the mass balance. The spills are counted afterwards.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

from components import spill_statistics
from components.plants import rain_to_river

KEPT = ["gauge.output", "tank_overflow.flow", "settler.outlet.S_NH", "river.S_O", "river.S_NH"]
REPORTS_PER_DAY = 288


def run_years(years: float) -> dict[str, float]:
    """Return the times in s, the peak memory, the errors of the balances, and the spills of one run."""
    began = time.perf_counter()
    model = rain_to_river.build(years=years).compile()
    start = model.steady_state()
    row = {"build and steady state s": time.perf_counter() - began}
    began = time.perf_counter()
    processor = time.process_time()
    times = np.arange(round(years * 365 * REPORTS_PER_DAY) + 1) / REPORTS_PER_DAY
    result = model.simulate(times, start, keep=KEPT, balance=True)
    row |= {"run s": time.perf_counter() - began, "run CPU s": time.process_time() - processor}
    row["steps"] = result.stats["steps"]
    errors = result.mass_balance().loc["plant", "relative"]
    row |= {f"error of {quantity}": errors[quantity] for quantity in ("water", "COD", "N")}
    row["peak MB after the run"] = peak_memory()
    began = time.perf_counter()
    yearly = spill_statistics(result, rain_to_river.OVERFLOWS, effluent="settler").yearly
    row |= {"spill statistics s": time.perf_counter() - began, "peak MB in all": peak_memory()}
    return row | {"spills": yearly["spills"].sum(), "spilled m3": yearly["volume"].sum()}


def peak_memory() -> float:
    """Return the most memory that this process has held, in MB, on Linux."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def time_first_run() -> float:
    """Return the seconds that `flowsheet run rain-to-river` takes with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "flowsheet", "run", "rain-to-river", "--out", f"{folder}/out"]
        began = time.perf_counter()
        subprocess.run(command, env=os.environ | {"FLOWSHEET_CACHE": f"{folder}/cache"}, check=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", type=float, nargs="+", default=[1, 10])
    lengths = parser.parse_args().years
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table = pd.DataFrame(dict(zip(lengths, pool.map(run_years, lengths, chunksize=1), strict=True)))
    print(table.rename_axis(columns="years").to_string(float_format="{:.4g}".format), flush=True)
    print(f"The command took {time_first_run():.1f} s with an empty cache.")


if __name__ == "__main__":
    main()
