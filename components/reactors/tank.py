"""The completely mixed reactor."""

from collections.abc import Iterator

import casadi as ca

import flowsheet as fs
from components.reactors.aeration import aeration, needs_oxygen


class Tank(fs.Component):
    """A completely mixed, aerated reactor of fixed volume, in which the medium's processes run."""

    volume = fs.Parameter(1000.0, "m3", "Liquid volume", above=0)
    kla = fs.Input(0.0, "1/d", "Oxygen transfer coefficient", min=0)
    saturation = fs.Input(8.0, "g/m3", "Oxygen concentration at saturation", min=0)
    c = fs.Concentrations()
    oxygen_transfer = fs.Variable("g/d", "Oxygen taken up from the air")
    inlet = fs.Inlet()
    outlet = fs.Outlet()

    def equations(self) -> Iterator[fs.Eq | fs.Limit]:
        air = aeration(self.medium, self.c, self.kla, self.saturation)
        dilution = self.inlet.flow / self.volume
        yield fs.Eq(fs.der(self.c), dilution * (self.inlet.c - self.c) + self.medium.rates(self.c) + air)
        yield fs.Eq(self.outlet.flow, self.inlet.flow)
        yield fs.Eq(self.outlet.c, self.c)
        yield fs.Eq(self.oxygen_transfer, self.volume * ca.sum1(ca.vec(air)))
        yield from needs_oxygen(self.medium, self.kla)

    def holdup(self) -> fs.Holdup:
        air = aeration(self.medium, self.c, self.kla, self.saturation)
        return fs.Holdup(self.volume, self.c, transfer=self.volume * air)
