"""The library: media, mixing, settling, sewers, control and ready-made plants."""

from components.control import PID, Actuator, Formula, Gain, OnOff, Sensor, Timer
from components.influent.fractionation import Fractionation
from components.influent.sources import Influent, Sink
from components.influent.weather import Storm
from components.media.asm1 import ASM1
from components.media.interfaces.translator import ASM1ToWATS, Translator, WATSToASM1
from components.media.linear import LinearMedium
from components.media.simple import Solids, Tracer
from components.media.wats import WATS
from components.reactors.compartments import Compartments
from components.reactors.splitter import Splitter
from components.reactors.tank import Tank
from components.settling.column import BatchColumn
from components.settling.compression import ExponentialStress, LogStress, PowerStress, StressLaw
from components.settling.settler import Settler
from components.settling.velocity import DoubleExponential, PowerLaw, VelocityLaw, Vesilind
from components.sewer.basin import RetentionBasin
from components.sewer.manhole import Manhole
from components.sewer.outfall import Outfall
from components.sewer.overflow import StormOverflow, Weir
from components.sewer.pipe import SewerPipe
from components.sewer.sections import Egg, Rectangular, Trapezoidal

__all__ = [
    "ASM1",
    "PID",
    "WATS",
    "ASM1ToWATS",
    "Actuator",
    "BatchColumn",
    "Compartments",
    "DoubleExponential",
    "Egg",
    "ExponentialStress",
    "Formula",
    "Fractionation",
    "Gain",
    "Influent",
    "LinearMedium",
    "LogStress",
    "Manhole",
    "OnOff",
    "Outfall",
    "PowerLaw",
    "PowerStress",
    "Rectangular",
    "RetentionBasin",
    "Sensor",
    "Settler",
    "SewerPipe",
    "Sink",
    "Solids",
    "Splitter",
    "Storm",
    "StormOverflow",
    "StressLaw",
    "Tank",
    "Timer",
    "Tracer",
    "Translator",
    "Trapezoidal",
    "VelocityLaw",
    "Vesilind",
    "WATSToASM1",
    "Weir",
]
