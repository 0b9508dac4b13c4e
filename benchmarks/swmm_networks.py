"""SWMM files beside the SWMM 5.2 engine: the time to run, and the time to read and compile.

    python benchmarks/swmm_networks.py FILE.inp... [--repeats 5]

Each file is timed for its own period, and again set to cover a day. Both sides use one thread, their own defaults and
the file's reporting step. Times are the shortest on the clock, without starting Python and importing.

- SWMM: its engine in pyswmm, from reading the file to closing its output.
- run: `simulate` of a compiled model.
- set-up: `read_swmm`, `compile`, and what the first run takes beyond a later one, in a fresh process whose cache
  already holds the machine code of the file's kinds of unit.
- empty cache: the same without that code, so with the C compiler's time.
"""

import argparse
import datetime
import multiprocessing
import os
import re
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from timing import best

from components.sewer import read_swmm


def with_options(text, **options):
    """Return a file's text with some options replaced."""
    text = re.sub(rf"(?im)^\s*({'|'.join(options)})\s.*$", "", text)
    lines = "".join(f"\n{name} {value}" for name, value in options.items())
    return re.sub(r"(?im)^\[OPTIONS\]", lambda heading: heading[0] + lines, text, count=1)


def for_a_day(text):
    def option(name, default):
        return (re.findall(rf"(?im)^\s*{name}\s+(\S+)", text) or [default])[-1]

    month, day, year = map(int, re.split("[/-]", option("START_DATE", "1/1/2004")))
    end = datetime.date(year, month, day) + datetime.timedelta(days=1)
    return with_options(text, END_DATE=f"{end:%m/%d/%Y}", END_TIME=option("START_TIME", "0:00"))


def run_swmm(path):
    """Return the volume that leaves by the outfalls, in m3."""
    from swmm.toolkit import solver

    solver.swmm_open(*(str(path.with_suffix(suffix)) for suffix in (".inp", ".rpt", ".out")))
    solver.swmm_start(True)
    while solver.swmm_stride(86400):
        pass
    metric = solver.simulation_get_unit(0) == 1
    volume = solver.system_get_routing_totals().outflow * (1 if metric else 0.3048**3)
    solver.swmm_end()
    solver.swmm_close()
    return volume


def run_ours(path, cache, repeats):
    """Return the seconds to set up and to run, the steps, and the volume that leaves."""
    os.environ["FLOWSHEET_CACHE"] = str(cache)
    warnings.simplefilter("ignore")
    began = time.perf_counter()
    network = read_swmm(path, conduits="lumped")
    model = network.compile()
    model.simulate(network.times, progress=False)
    first = time.perf_counter() - began
    seconds, result = best(lambda: model.simulate(network.times, progress=False), repeats)
    return first - seconds, seconds, result.stats["steps"], result.mass_balance().outflow["plant", "water"]


def compare(path, repeats, empty):
    cache = path.parent / "cache"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        cold = pool.submit(run_ours, path, cache, 1).result()[0] if empty else None
        trials = [pool.submit(run_ours, path, cache, repeats).result() for _ in range(min(repeats, 3))]
    setup, run, steps, volume = map(min, zip(*trials, strict=True))
    theirs, their_volume = best(lambda: run_swmm(path), min(repeats, 3))
    return (
        f"SWMM {theirs:.3g} s; run {run:.3g} s in {steps:,} steps, {theirs / run:.1f} times faster; "
        f"set-up {setup:.2f} s, or {setup / theirs:.2f} SWMM runs; "
        + (f"empty cache {cold:.1f} s; " if empty else "")
        + f"outflow {volume:.5g} m3, {100 * (volume / their_volume - 1):+.1f}% from SWMM's"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    for source in arguments.files:
        text = with_options(source.read_text("latin-1"), THREADS=1)
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "network.inp")
            for period, version in (("as it is", text), ("for a day", for_a_day(text))):
                copy.write_text(version, "latin-1")
                print(f"{source.stem}, {period}: {compare(copy, arguments.repeats, version is text)}", flush=True)
