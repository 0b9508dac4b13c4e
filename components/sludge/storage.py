"""A tank that holds back reject water."""

from collections.abc import Iterator

import casadi as ca

import flowsheet as fs

_THROTTLING = 0.01
"""The share of the capacity over which the pump winds down to nothing, so that it does not chatter at its low level."""


def clear_start(unit: fs.Component) -> dict[str, float]:
    """Return the start of a unit that holds no sludge at first: no particulates, and the medium's solutes."""
    return {name: 0.0 for name, species in unit.medium.species.items() if species.particulate}


class StorageTank(fs.Component):
    """A mixed buffer without reactions, from which a pump draws. When it is full, the feed goes around it.

    Notes
    -----
    With the feed Q and the pump's setting Q_p:

        full and Q > Q_p:  nothing enters or leaves the tank, and the outlet is the feed
        otherwise:         dV/dt = Q - Q_p,    V dc/dt = Q (c_in - c)

    The pump winds down over the last 1% of the capacity above `low`, and so passes on a feed that is less than its
    setting. A full tank that is bypassed keeps what it holds, so its contents at steady state depend on the start.

    References
    ----------
    Gernaey, Jeppsson, Vanrolleghem and Copp (2014), "Benchmarking of Control Strategies for Wastewater Treatment
    Plants", IWA Scientific and Technical Report 23.

    Examples
    --------
    >>> StorageTank(capacity=300, pump_flow="10 m3/h")
    StorageTank(capacity=300.0, pump_flow=240.0)
    """

    capacity = fs.Parameter(160.0, "m3", "Volume of the tank", above=0)
    pump_flow = fs.Input(0.0, "m3/d", "Setting of the pump", min=0)
    low = fs.Parameter(0.1, "-", "Share of the capacity at which the pump has stopped", above=0, max=1)
    high = fs.Parameter(0.9, "-", "Share of the capacity at which the tank counts as full", above=0, max=1)
    volume = fs.State(lambda tank: tank.capacity * (tank.low + tank.high) / 2, "m3", "Water held", above=0)
    c = fs.Concentrations(start=clear_start)
    bypass_flow = fs.Variable("m3/d", "Flow around the tank")
    excess = fs.Variable("m3/d", "Flow that leaves beyond the pump's setting", slack=True)
    inlet = fs.Inlet()
    outlet = fs.Outlet("What is pumped, or what goes around")

    def equations(self) -> Iterator[fs.Eq | fs.Limit]:
        feed = self.inlet.flow
        full = self.volume >= self.high * self.capacity
        around = ca.logic_and(full, feed >= self.pump_flow)
        throttle = ca.fmin(ca.fmax((self.volume / self.capacity - self.low) / _THROTTLING, 0), 1)
        entering = ca.if_else(around, 0, feed)
        pumped = ca.if_else(around, 0, throttle * self.pump_flow)
        yield fs.Eq(fs.der(self.volume), entering - pumped)
        yield fs.Eq(fs.der(self.c), entering / self.volume * (self.inlet.c - self.c))
        yield fs.Eq(self.bypass_flow, around * feed)
        yield fs.Eq(self.outlet.flow, throttle * self.pump_flow + self.excess)
        yield fs.Eq(self.excess, full * ca.fmax(feed - self.pump_flow, 0))
        yield fs.Eq(self.outlet.c, ca.if_else(around, self.inlet.c, self.c))
        yield fs.Limit(
            self.high,
            min=self.low + _THROTTLING,
            message="high ({value}) is not clear of low",
            advice="Raise it to at least 0.01 above low.",
        )
