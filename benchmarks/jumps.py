"""Whether a run's time grows in step with its jumps, and its result stays exact: python benchmarks/jumps.py

A tank is dosed for one minute at a time, 50,000 times in a year, which makes 100,000 jumps. The doses come from a
series of steps, from a comparison on the clock, or from events. A year is timed against a tenth of it.
"""

import argparse
import math
import time

import casadi as ca

import flowsheet as fs

YEAR = 365.0
PERIOD = YEAR / 50_000
DOSE = 1 / 1440
RETENTION = 100.0
REPEATS = 3


class Dosed(fs.Component):
    """A mixed tank whose feed holds 100 g/m3 during a dose."""

    given = fs.Input(0.0, "-", "Whether it is dosed")
    c = fs.State(0.0, "g/m3", "Concentration")

    def dosing(self):
        return self.given

    def equations(self):
        yield fs.Eq(fs.der(self.c), (100 * self.dosing() - self.c) / RETENTION)


class DosedByClock(Dosed):
    """The same, with the timetable in its equation."""

    def dosing(self):
        return ca.fmod(self.time, PERIOD) < DOSE


class DosedByEvents(Dosed):
    """The same, with a valve that events open and shut."""

    open = fs.Discrete(0, "-", "Whether the valve is open")

    def dosing(self):
        return self.open

    def equations(self):
        yield from super().equations()
        yield fs.When(ca.fmod(self.time, PERIOD) < DOSE, {self.open: 1})
        yield fs.When(ca.fmod(self.time, PERIOD) >= DOSE, {self.open: 0})


def exact(doses: int) -> float:
    """Return the concentration after some whole periods: the sum of a geometric series."""
    each = -100 * math.expm1(-DOSE / RETENTION) * math.exp((DOSE - PERIOD) / RETENTION)
    return each * math.expm1(-doses * PERIOD / RETENTION) / math.expm1(-PERIOD / RETENTION)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", help="by default, the one that simulate chooses")
    parser.add_argument("--doses", type=int, default=50_000)
    arguments = parser.parse_args()
    series = fs.periodic(fs.steps({0: 1, DOSE: 0}), PERIOD)
    print("| Doses from | Method | A tenth | The whole | Ratio | Relative error |\n|---|---|---|---|---|---|")
    for label, unit in {"Steps": Dosed(given=series), "The clock": DosedByClock(), "Events": DosedByEvents()}.items():
        plant = fs.Flowsheet()
        plant.add("tank", unit)
        model = plant.compile()
        seconds = []
        for doses in (arguments.doses // 10, arguments.doses):
            times = []
            for _ in range(REPEATS):
                began = time.process_time()
                result = model.simulate([0, doses * PERIOD], method=arguments.method, progress=False)
                times.append(time.process_time() - began)
            seconds.append(min(times))
        error = abs(result["tank.c"].iloc[-1] / exact(arguments.doses) - 1)
        part, whole = seconds
        print(
            f"| {label} | {result.stats['method']} | {part:.3g} s | {whole:.3g} s | {whole / part:.1f} | {error:.0e} |"
        )


if __name__ == "__main__":
    main()
