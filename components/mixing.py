"""Mixed volumes, how streams divide, and what a tracer test tells about a basin."""

from components.analysis.tracer.fitting import fit_tracer
from components.analysis.tracer.inversion import from_transfer_function
from components.analysis.tracer.residence import ResidenceTime
from components.analysis.tracer.statespace import StateSpace
from components.analysis.tracer.transport import state_space, tracer_model, transfer_function
from components.reactors.compartments import Compartments

__all__ = [
    "Compartments",
    "ResidenceTime",
    "StateSpace",
    "fit_tracer",
    "from_transfer_function",
    "state_space",
    "tracer_model",
    "transfer_function",
]
