"""Where a sewer spills in a storm."""

from collections.abc import Iterator

import casadi as ca

import flowsheet as fs
from components.sewer.manhole import Manhole
from components.sewer.storage import weir_flow


class StormOverflow(fs.Component):
    """An ideal overflow, which passes on all flow up to its capacity and spills the rest.

    It holds no water, and both streams have the concentrations of the inflow. For one that a level drives,
    see `Weir`.

    Notes
    -----
    The outlet gets min(Q, `capacity`) of the inflow Q. Solids divide as the water does.

    Examples
    --------
    >>> from components import Influent, Sink, Tracer
    >>> plant = fs.Flowsheet(medium=Tracer())
    >>> overflow = plant.add("overflow", StormOverflow(capacity=55000))
    >>> plant.connect(plant.add("storm", Influent(70000)), overflow, plant.add("works", Sink()))
    >>> plant.connect(overflow.spill, plant.add("river", Sink()))
    >>> plant.compile().steady_state()["river.inlet.flow"]
    15000.0
    """

    capacity = fs.Input(None, "m3/d", "The most that is passed on", min=0)
    inlet = fs.Inlet()
    outlet = fs.Outlet("What is passed on")
    spill = fs.Outlet("What spills")

    def equations(self) -> Iterator[fs.Eq]:
        yield fs.Eq(self.outlet.flow, ca.fmin(self.inlet.flow, self.capacity))
        yield fs.Eq(self.spill.flow, self.inlet.flow - self.outlet.flow)
        yield fs.Eq(self.outlet.c, self.inlet.c)
        yield fs.Eq(self.spill.c, self.inlet.c)


class Weir(Manhole):
    """A manhole that spills over a weir, by Poleni's formula, once the pipe downstream backs the water up to the crest.

    Notes
    -----
    The balances are those of a `Manhole`, with one more outflow at the depth y:

        Q_spill = 2/3 coefficient length sqrt(2 g) max(y - crest, 0)^1.5

    The level is the same along the crest, and the spill has the concentrations of the chamber. It falls freely: for a
    weir that the receiving water can drown, use a `WeirLink`.

    Examples
    --------
    >>> from components import Influent, Sink, Tracer
    >>> plant = fs.Flowsheet(medium=Tracer())
    >>> weir = plant.add("weir", Weir(crest=0.6, length=3, outlets=0))
    >>> plant.connect(plant.add("storm", Influent("0.475 m3/s")), weir)
    >>> plant.connect(weir.spill, plant.add("river", Sink()))
    >>> round(plant.compile().steady_state()["weir.depth"], 2)
    0.8
    """

    crest = fs.Input(None, "m", "Height of the crest above the floor", min=0)
    length = fs.Parameter(2.0, "m", "Length of the crest", above=0)
    coefficient = fs.Parameter(0.6, "-", "Discharge coefficient", above=0, max=1)
    spill = fs.Outlet("What spills")

    def _spills(self) -> list[str]:
        return ["spill"]

    def equations(self) -> Iterator[fs.Eq | fs.Limit]:
        yield from super().equations()
        yield fs.Eq(self.spill.flow, weir_flow(self.length, self.depth - self.crest, self.coefficient))
        yield fs.Eq(self.spill.c, self.c)
