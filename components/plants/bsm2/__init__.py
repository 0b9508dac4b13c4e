"""Benchmark Simulation Model no. 2: a whole plant, with primary settling, digestion and reject water.

The plant, its control, the test protocol and the measures follow Gernaey, Jeppsson, Vanrolleghem and Copp (2014),
"Benchmarking of Control Strategies for Wastewater Treatment Plants", IWA Scientific and Technical Report 23.
"""

from components.plants.bsm2.plant import CONCENTRATIONS, FLOW, TEMPERATURE, build, default_control
from components.plants.bsm2.protocol import benchmark, evaluate, read_influent, run

__all__ = [
    "CONCENTRATIONS",
    "FLOW",
    "TEMPERATURE",
    "benchmark",
    "build",
    "default_control",
    "evaluate",
    "read_influent",
    "run",
]
