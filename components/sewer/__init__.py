"""Sewers: pipes, and the units that join them into networks."""

from components.analysis.sewer import spills, spreading, uniform_flow
from components.io.swmm.reader import read_swmm

__all__ = ["read_swmm", "spills", "spreading", "uniform_flow"]
