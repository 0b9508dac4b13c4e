"""Oxygen that flowing sewage takes up through its surface."""

import flowsheet as fs
from components.reactors.aeration import REFERENCE_TEMPERATURE
from components.sewer.dispersion import Local
from components.sewer.numerics.reach import GRAVITY


def transfer_coefficient(flow: Local, surface: fs.Expr, temperature: fs.Expr) -> fs.Expr:
    """Return KLa in 1/d, by Jensen's formula for gravity sewers. `surface` is the free surface per volume, in 1/m."""
    froude_squared = flow.U**2 / (GRAVITY * flow.H)
    hourly = 0.86 * (1 + 0.2 * froude_squared) * (flow.S * flow.U) ** (3 / 8) * surface
    return 24 * 1.024 ** (temperature - 20) * hourly


def oxygen_saturation(temperature: fs.Expr) -> fs.Expr:
    """Return the oxygen in g/m3 that fresh water holds under air at sea level, at a temperature in °C."""
    return 14.652 + temperature * (-0.41022 + temperature * (0.007991 - 0.000077774 * temperature))


def water_temperature(medium: fs.Medium) -> fs.Expr:
    """Return the medium's temperature in °C, or 20 if it declares none.

    Where the water carries its own, this is the reference from which `aeration` corrects transfer and saturation.
    """
    if medium.carries_temperature:
        return REFERENCE_TEMPERATURE
    return medium.temperature if isinstance(medium.fields.get("temperature"), fs.Parameter) else 20.0
