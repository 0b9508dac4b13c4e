"""The state of a plant at one time, by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Every state of a plant at one time, by name, and its algebraic unknowns as `guesses`."""

    time: float
    states: Mapping[str, float]
    guesses: Mapping[str, float] = field(default_factory=dict)
    conditions: Mapping[str, bool] = field(default_factory=dict)
    """Whether the condition of each event held, by its unit and its number there, such as "sump[0]"."""
