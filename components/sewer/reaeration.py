"""Oxygen that flowing sewage takes up through its surface."""

from typing import Any

from components.sewer.dispersion import Local
from components.sewer.numerics.reach import GRAVITY


def transfer_coefficient(flow: Local, surface: Any, temperature: Any) -> Any:
    """KLa in 1/d, by Jensen's formula for gravity sewers. `surface` is the free surface per volume, in 1/m."""
    froude_squared = flow.U**2 / (GRAVITY * flow.H)
    hourly = 0.86 * (1 + 0.2 * froude_squared) * (flow.S * flow.U) ** (3 / 8) * surface
    return 24 * 1.024 ** (temperature - 20) * hourly


def oxygen_saturation(temperature: Any) -> Any:
    """In g/m3, for fresh water under air at sea level."""
    return 14.652 + temperature * (-0.41022 + temperature * (0.007991 - 0.000077774 * temperature))
