"""How well a plant does, and at what cost."""

from components.analysis.performance import (
    POLLUTION_WEIGHTS,
    aeration_energy,
    count_above,
    effluent_quality,
    flow_average,
    mixing_energy,
    operating_cost,
    percentile,
    pumping_energy,
    sludge_age,
    sludge_production,
    time_above,
    time_average,
)

__all__ = [
    "POLLUTION_WEIGHTS",
    "aeration_energy",
    "count_above",
    "effluent_quality",
    "flow_average",
    "mixing_energy",
    "operating_cost",
    "percentile",
    "pumping_energy",
    "sludge_age",
    "sludge_production",
    "time_above",
    "time_average",
]
