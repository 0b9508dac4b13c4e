"""From rain to runoff: gauges, subcatchments, infiltration, and what washes off the land."""

from components.catchment.buildup import Buildup, ExponentialBuildup, ExternalBuildup, PowerBuildup, SaturationBuildup
from components.catchment.infiltration import (
    CurveNumber,
    GreenAmpt,
    Horton,
    Infiltration,
    ModifiedGreenAmpt,
    ModifiedHorton,
    SoilSurface,
)
from components.catchment.land_use import LandUse, Pollutant, Sweeping
from components.catchment.rain import Rainfall, RainGauge
from components.catchment.rdii import RainInflow, RainResponse, UnitHydrograph
from components.catchment.seasons import Climate, Monthly
from components.catchment.storms import design_storm, random_rain
from components.catchment.subcatchment import Subcatchment
from components.catchment.washoff import EventMeanWashoff, ExponentialWashoff, RatingWashoff, Washoff

__all__ = [
    "Buildup",
    "Climate",
    "CurveNumber",
    "EventMeanWashoff",
    "ExponentialBuildup",
    "ExponentialWashoff",
    "ExternalBuildup",
    "GreenAmpt",
    "Horton",
    "Infiltration",
    "LandUse",
    "ModifiedGreenAmpt",
    "ModifiedHorton",
    "Monthly",
    "Pollutant",
    "PowerBuildup",
    "RainGauge",
    "RainInflow",
    "RainResponse",
    "Rainfall",
    "RatingWashoff",
    "SaturationBuildup",
    "SoilSurface",
    "Subcatchment",
    "Sweeping",
    "UnitHydrograph",
    "Washoff",
    "design_storm",
    "random_rain",
]
