"""Oxygen from the air, for any unit and any medium."""

from collections.abc import Iterator
from typing import Any

import casadi as ca

import flowsheet as fs


def aeration(medium: fs.Medium, c: Any, kla: Any, saturation: Any) -> Any:
    """What the air adds to each species, per m3 and day, in the shape of `c`: a vector, or cells by species."""
    added = ca.SX.zeros(*c.shape)
    if medium.oxygen is not None:
        oxygen = medium.index(medium.oxygen)
        place = (slice(None), oxygen) if c.size2() == len(medium.species) else oxygen
        added[place] = kla * (saturation - c[place])
    return added


def needs_oxygen(medium: fs.Medium, kla: Any) -> Iterator[fs.Limit]:
    """Warn where a medium that may need oxygen is aerated, but has no species to take it up."""
    if medium.oxygen is None and len(medium.species) > 1:
        yield fs.Limit(
            kla,
            max=0,
            message=f"kla ({{value}} 1/d) has no effect, as {type(medium).__name__} has no oxygen,",
            advice="Declare its oxygen with cod=-1.",
            warn=True,
        )
