"""What a specified steady state costs beside a plain one, and a periodic state beside a long run.

python benchmarks/design.py
"""

import time

import numpy as np

import flowsheet as fs
from components import ASM1, Influent, Settler, Sink, Splitter, Tank, Timer, performance
from components.plants import bsm1


def cpu_seconds(call, repeats):
    """Return the CPU time of the first call, and the least of some further ones."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.process_time()
        call()
        seconds.append(time.process_time() - began)
    return seconds[0], min(seconds[1:], default=seconds[0])


def sludge_age(r):
    return performance.sludge_age(r, ["sludge", "effluent"])


def specifications():
    bsm1.build().compile().steady_state()  # Pays for the imports.
    print("BSM1, CPU seconds          first call   later calls   wastage, m3/d")
    cases = {"plain": None, "3000 g/m3 in tank 5": {"tank5.outlet.TSS": 3000}, "sludge age of 12 d": {sludge_age: 12}}
    for label, specify in cases.items():
        model = bsm1.build().compile()
        arguments = {"specify": specify, "free": specify and {"wastage.side_flow": (50, 1500)}}
        first, later = cpu_seconds(lambda: model.steady_state(**arguments), 5)  # noqa: B023
        print(f"{label:26} {first:10.3f} {later:13.3f} {model.steady_state(**arguments)['wastage.side_flow']:15.2f}")


def intermittent_plant():
    """One tank that is aerated every other hour, with the settler and the load of BSM1."""
    plant = fs.Flowsheet(medium=ASM1())
    tank = plant.add("tank", Tank(12000))
    settler = plant.add("settler", Settler())
    wastage = plant.add("wastage", Splitter(side_flow=385))
    plant.connect(plant.add("feed", Influent(18446, bsm1.CONCENTRATIONS)), tank, settler, plant.add("effluent", Sink()))
    plant.connect(settler.underflow, wastage, tank)
    plant.connect(wastage.side, plant.add("sludge", Sink()))
    plant.connect(plant.add("timer", Timer(["0 h", "1 h"], [300, 0], period="2 h")), "tank.kla")
    return plant.compile()


def cycles():
    def long_run(model):
        start = model.steady_state()
        return model.simulate(np.r_[0, np.linspace(100, 101, 1441)], start, rtol=1e-5), (100, 101)

    print("Intermittent aeration      CPU seconds   steps   mean TN, g/m3")
    for label, solve in {"periodic_state": lambda m: (m.periodic_state("2 h"), None), "101 days": long_run}.items():
        model = intermittent_plant()
        began = time.process_time()
        result, between = solve(model)
        seconds = time.process_time() - began
        nitrogen = performance.flow_average(result, "effluent", between=between)["TN"]
        print(f"{label:26} {seconds:11.2f} {result.stats['steps']:7} {nitrogen:15.3f}")


if __name__ == "__main__":
    specifications()
    cycles()
