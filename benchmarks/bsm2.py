"""BSM2 beside its published figures, beside bsm2-python, and beside long runs.

    python benchmarks/bsm2.py indices INFLUENT [--control open ideal default]
    python benchmarks/bsm2.py speed INFLUENT [--peer-days 10]
    python benchmarks/bsm2.py settings
    python benchmarks/bsm2.py variations [--cases 200]

`speed` and `settings` install bsm2-python from PyPI into --environment. Times are CPU seconds, the compiler's included.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import PEERS
from timing import best

import flowsheet as fs
from components import ASM1
from components.plants import bsm2

PUBLISHED = pd.DataFrame(
    {
        "open": (5661.36, 9208.17, 1.6491, 7.4746, 11.204, 15.8965, 2651.87, 1059.5),
        "ideal": (5577.98, 9447.24, 0.47377, 11.0536, 13.5369, 15.1713, 2707.77, 1085.36),
        "default": (5576.66, 9450.03, 0.47429, 11.0455, 13.5294, 15.1713, 2707.77, 1085.36),
    },
    ["EQI", "OCI", "S_NH", "S_NO", "TN", "TSS", "sludge", "methane"],
)
"""The MATLAB columns of the IWA Task Group's ring test."""
SETTINGS = [
    {"temperature": 10, "wastage": 220, "kla": [0, 0, 200, 160, 100]},
    {"temperature": 21, "wastage": 520, "kla": [0, 30, 150, 150, 40]},
]
LONG_RUNS = (2000, 50_000)
"""Days. The second is for biomass that barely washes out or barely survives, which takes that long to settle."""
AGREEMENT = 1e-3
TRACE = 1e-3
"""A state below this, in its own unit, is compared absolutely."""


def cpu_seconds():
    return sum(os.times()[:4])


def peer(task, home):
    python = home / "bin" / "python"
    if not home.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS["bsm2-python"]], check=True)
    (home / "task.json").write_text(json.dumps(task))
    script = Path(__file__).resolve().with_name("bsm2_peer.py")
    subprocess.run([python, script, "task.json", "answer.json"], check=True, cwd=home)
    return json.loads((home / "answer.json").read_text())


def compare(ours, theirs, name):
    table = pd.DataFrame({"flowsheet": ours, name: theirs})
    print(table.assign(percent=100 * (table["flowsheet"] / table[name] - 1)).round(4).to_string(), flush=True)


def timed_benchmark(influent, control):
    """Print the figures of the whole protocol, from reading the file on, and return its CPU seconds."""
    began = cpu_seconds()
    figures = bsm2.benchmark(influent, None if control == "open" else control)
    spent = cpu_seconds() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{control}: {spent:.1f} s, peak memory {megabytes:.0f} MB")
    compare(figures[PUBLISHED.index], PUBLISHED[control], "published")
    return spent


def indices(options):
    for control in options.control:
        timed_benchmark(options.influent, control)


def speed(options):
    ours = timed_benchmark(options.influent, "open")
    each_day = peer({"kind": "speed", "days": options.peer_days}, options.environment)
    print(f"bsm2-python: {each_day:.2f} s a day over {options.peer_days:g} days, so {609 * each_day:.0f} s for 609")
    print(f"flowsheet is {609 * each_day / ours:.0f} times faster")
    model = bsm2.build().compile()
    cold, steady = best(model.steady_state, 3)
    print(f"Steady state from the declared start: {cold:.3f} s")
    for name in ("feed.flow", "feed.temperature", "wastage.side_flow", "tank4.kla", "digester.volume"):
        spent = best(lambda name=name: model.steady_state({name: 1.1 * steady[name]}, start=steady), 3)[0]
        print(f"From a neighbour, with 10% more {name}: {spent:.3f} s")


def settings(options):
    model = bsm2.build().compile()
    influent = {"species": [bsm2.CONCENTRATIONS.get(name, 0) for name in ASM1().species], "flow": bsm2.FLOW}
    for setting in SETTINGS:
        theirs = peer({"kind": "steady", **influent, **setting}, options.environment)
        parameters = {f"tank{number}.kla": kla for number, kla in enumerate(setting["kla"], 1)}
        parameters |= {"feed.temperature": setting["temperature"], "wastage.side_flow": setting["wastage"]}
        steady = model.steady_state(parameters)
        print(setting)
        compare({name: steady[name] for name in theirs}, theirs, "bsm2-python")


def variation(seed):
    rng = np.random.default_rng(seed)
    strength = rng.uniform(0.5, 1.8)
    return {f"feed.{name}": strength * value for name, value in bsm2.CONCENTRATIONS.items()} | {
        "feed.flow": bsm2.FLOW * rng.uniform(0.5, 1.8),
        "feed.temperature": rng.uniform(8, 25),
        "wastage.side_flow": rng.uniform(100, 900),
        "digester.volume": np.exp(rng.uniform(np.log(600), np.log(7000))),
    }


def gaps_to_long_run(model, parameters, steady):
    states = np.array([steady[name] for name in model.states])
    for days in LONG_RUNS:
        run = model.simulate([0, days], parameters=parameters, method="native", progress=False)
        ends = run[model.states].iloc[-1].to_numpy()
        gaps = np.abs(states - ends) / (np.abs(ends) + TRACE)
        if gaps.max() < AGREEMENT:
            break
    return gaps


def variations(options):
    model = bsm2.build().compile()
    rows = []
    for seed in range(options.first, options.first + options.cases):
        parameters = variation(seed)
        row = {"seed": seed}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                steady = model.steady_state(parameters)
                row |= {"sour": any("sour" in str(each.message) for each in caught), "seconds": steady.stats["seconds"]}
                gaps = gaps_to_long_run(model, parameters, steady)
                row |= {"gap": gaps.max(), "state": model.states[gaps.argmax()]}
            except fs.FlowsheetError as error:
                row["error"] = str(error)
        if not row.get("gap", np.inf) < AGREEMENT:
            print(row, flush=True)
        rows.append(row)
    table = pd.DataFrame(rows)
    print(
        f"{(table.gap < AGREEMENT).sum()} of {len(table)} agree in every state, the worst within {table.gap.max():.1e}"
    )
    print(
        f"{table.sour.sum()} are sour. Median time {table.seconds.median():.2f} s, longest {table.seconds.max():.2f} s"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    tasks = {task.__name__: task for task in (indices, speed, settings, variations)}
    parser.add_argument("task", choices=tasks)
    parser.add_argument("influent", nargs="?")
    parser.add_argument("--control", nargs="+", choices=list(PUBLISHED), default=list(PUBLISHED))
    parser.add_argument("--peer-days", type=float, default=10)
    parser.add_argument("--environment", type=Path, default=Path(tempfile.gettempdir()) / "flowsheet-bsm2-python")
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    if options.task in ("indices", "speed") and options.influent is None:
        parser.error(f"{options.task} needs the influent file")
    options.environment = options.environment.resolve()
    tasks[options.task](options)


if __name__ == "__main__":
    main()
