"""Sobol indices of the Ishigami function beside their closed form, and whether the workers change a digit.

python benchmarks/ishigami.py [--samples 4096]
"""

import argparse
import math

import casadi as ca
import numpy as np

import flowsheet as fs


class Ishigami(fs.Component):
    """The function of Ishigami and Homma, with the usual coefficients 7 and 0.1."""

    a = fs.Parameter(0.0, "-")
    b = fs.Parameter(0.0, "-")
    c = fs.Parameter(0.0, "-")
    y = fs.Variable("-")

    def equations(self):
        yield fs.Eq(self.y, ca.sin(self.a) * (1 + 0.1 * self.c**4) + 7 * ca.sin(self.b) ** 2)


def main():
    from distributed import Client, LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=4096)
    samples = parser.parse_args().samples
    plant = fs.Flowsheet()
    plant.add("f", Ishigami())
    model = plant.compile()
    over = {"f.*": (-math.pi, math.pi)}
    found = fs.global_sensitivity(model, "f.y", over, samples=samples, workers=1)
    alone_a, alone_b, together = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    exact = np.array([[alone_a, alone_b, 0], [alone_a + together, alone_b, together]]) / (alone_a + alone_b + together)
    print(found)
    print(f"Largest error: {np.abs(np.vstack([found.first, found.total]) - exact).max():.4f}")
    two = fs.global_sensitivity(model, "f.y", over, samples=samples, workers=2)
    print("The same on two workers:", two.intervals.equals(found.intervals))
    with LocalCluster(n_workers=2, dashboard_address=None, host="127.0.0.1") as cluster, Client(cluster) as client:
        spread = fs.global_sensitivity(model, "f.y", over, samples=samples, client=client)
    print("The same on Dask:", spread.intervals.equals(found.intervals))


if __name__ == "__main__":
    main()
