"""Compare lumped networks with SWMM 5.2: outfall volume, peak and flooding, and our continuity error.

    python benchmarks/swmm_agreement.py FILE.inp ... [--refine 5] [--rtol 1e-5] [--plots FOLDER]

SWMM runs twice: as the file says, and with its steps divided by `--refine`. The columns `fine` give how far that moves
SWMM's own answer. Peaks are the largest sum of all outfalls at 600 even instants.
"""

import argparse
import re
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyswmm

import flowsheet as fs
from components.sewer import read_swmm

INSTANTS = 600
FOOT = 0.3048
GALLON = 0.003785411784
FLOW_UNITS = {"CFS": FOOT**3 * 86400, "GPM": GALLON * 1440, "MGD": GALLON * 1e6, "CMS": 86400, "LPS": 86.4, "MLD": 1e3}
DEFAULT_STEPS = {"ROUTING_STEP": "20", "MINIMUM_STEP": "0.5", "VARIABLE_STEP": "0.75"}


class Outcome(NamedTuple):
    """The sum of the outfalls in m3/d by days, their volume and the flooding in m3, and the continuity error."""

    flow: pd.Series
    volume: float
    flooding: float
    continuity: float


def refine(text: str, factor: float) -> str:
    """Return the text of an input file with SWMM's steps divided by a factor."""
    options = "\n[OPTIONS]\nTHREADS 1\n"
    for name, default in DEFAULT_STEPS.items():
        given = [default, *re.findall(rf"(?im)^\s*{name}\s+([\d.:]+)", text)][-1].split(":")
        value = sum(float(part) * 60 ** (2 - place) for place, part in enumerate(given)) if given[1:] else given[0]
        options += f"{name} {float(value) / factor}\n"
    return text + options


def run_swmm(path: Path, factor: float = 1.0) -> Outcome:
    """Run SWMM on a copy of a file, and read the outfalls after each of its steps."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        copy.write_text(refine(path.read_text("latin-1"), factor), "latin-1")
        with pyswmm.Simulation(str(copy)) as run:
            outfalls = [node for node in pyswmm.Nodes(run) if node.is_outfall()]
            ends = [(link, node.nodeid) for link in pyswmm.Links(run) for node in outfalls]
            signs = [(link, 1 if link.outlet_node == name else -1) for link, name in ends if name in link.connections]
            start = run.start_time
            flows = {}
            for _ in run:
                flow = sum(sign * link.flow for link, sign in signs) + sum(node.lateral_inflow for node in outfalls)
                flows[(run.current_time - start).total_seconds() / 86400] = flow
            totals = pyswmm.SystemStats(run).routing_stats
            flow = pd.Series(flows) * FLOW_UNITS[run.flow_units]
            unit = FOOT**3 if run.system_units == "US" else 1.0
    return Outcome(flow, unit * totals["outflow"], unit * totals["flooding"], totals["routing_error"] / 100)


def run_lumped(path: Path, **options: object) -> tuple[Outcome, fs.Result]:
    """Run a file with lumped conduits. `options` are those of `simulate`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FlowsheetWarning)
        network = read_swmm(path, conduits="lumped")
        times = np.linspace(0, network.times[-1], INSTANTS + 1)
        result = network.compile().simulate(times, balance=True, **options)
    flow = pd.Series(0.0, times)
    for name, unit in network.graph.nodes(data="component"):
        if name.startswith("node_") and unit.is_boundary:
            for port in (port for port, field in unit.fields.items() if isinstance(field, fs.Inlet | fs.Outlet)):
                flow += (1 if port == "inlet" else -1) * result[f"{name}.{port}.flow"].to_numpy()
    whole = result.mass_balance().loc["plant"]
    water = whole.loc["water"]
    return Outcome(flow, water["outflow"], water.get("flooding", 0.0), whole["relative"].max()), result


def peak(outcome: Outcome, times: pd.Index) -> float:
    """Return the largest flow at some times."""
    return float(np.interp(times, outcome.flow.index, outcome.flow).max())


def compare(ours: Outcome, theirs: Outcome, fine: Outcome) -> dict[str, float]:
    """Return one row of the table. Differences are in per cent of SWMM's value."""
    times = ours.flow.index[1:]
    volume = max(theirs.volume, 1e-9)
    largest = max(peak(theirs, times), 1e-9)
    return {
        "volume m3": theirs.volume,
        "volume %": 100 * (ours.volume / volume - 1),
        "volume fine %": 100 * (fine.volume / volume - 1),
        "peak %": 100 * (peak(ours, times) / largest - 1),
        "peak fine %": 100 * (peak(fine, times) / largest - 1),
        "flooding m3": ours.flooding,
        "SWMM's flooding m3": theirs.flooding,
        "continuity ppm": 1e6 * ours.continuity,
        "SWMM's continuity %": 100 * theirs.continuity,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--refine", type=float, default=5.0)
    parser.add_argument("--rtol", type=float)
    parser.add_argument("--plots", type=Path, help="a folder for the hydrographs")
    arguments = parser.parse_args()
    rows = {}
    for path in arguments.files:
        ours, _ = run_lumped(path, **({"rtol": arguments.rtol} if arguments.rtol else {}))
        theirs = run_swmm(path)
        fine = run_swmm(path, arguments.refine)
        rows[path.stem] = compare(ours, theirs, fine)
        if arguments.plots:
            axes = theirs.flow.plot(label="SWMM", title=path.stem, xlabel="d", ylabel="m3/d", legend=True)
            fine.flow.plot(ax=axes, label="SWMM, refined", legend=True)
            ours.flow.plot(ax=axes, label="lumped", legend=True)
            axes.figure.savefig(arguments.plots / f"{path.stem}.png")
            axes.clear()
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
