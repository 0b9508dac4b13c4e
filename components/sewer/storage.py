"""A completely mixed body of water whose depth varies."""

from collections.abc import Iterator
from typing import Any

import casadi as ca

import flowsheet as fs
from components.sewer.numerics.reach import DAY, GRAVITY

_FILM = 1e-4
"""The depth, in m, of a film that never drains. It gives an empty chamber a concentration."""


def weir_flow(length: Any, head: Any, coefficient: Any = 3**-0.5) -> Any:
    """Poleni's formula, in m3/d. The default coefficient is that of critical flow over a broad crest."""
    return DAY * 2 / 3 * coefficient * (2 * GRAVITY) ** 0.5 * length * ca.fmax(head, 0) ** 1.5


class Storage(fs.Component):
    """What manholes and basins share. Each declares an `area` and a state `depth`."""

    treats = False

    mass = fs.Concentrations(
        "Mass per floor area, in m times the species' unit",
        start=lambda unit: (unit.depth + _FILM) * unit.inlet.c,
        nominal=0.1,
    )
    c = fs.Variable(None, "Concentration", per_species=True)

    def _balances(self, flow: Any, load: Any) -> Iterator[fs.Eq]:
        """The balances of water and mass, given all that leaves."""
        wet = self.depth + _FILM
        yield fs.Eq(self.c, self.mass / wet)
        yield fs.Eq(fs.der(self.depth), (self.inlet.flow - flow) / self.area)
        yield fs.Eq(fs.der(self.mass), (self.inlet.load - load) / self.area + wet * self.medium.rates(self.c))

    def holdup(self) -> fs.Holdup:
        return fs.Holdup(self.area * (self.depth + _FILM), self.c)
