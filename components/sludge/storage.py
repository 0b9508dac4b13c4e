"""A tank that holds back reject water."""

from collections.abc import Iterator

import casadi as ca

import flowsheet as fs

_THROTTLING = 0.01
"""The share of the capacity over which the pump winds down and the inlet closes, so that neither chatters."""
_NO_FLOW = 1e-12
"""Added to the outflow, in m3/d, so that its composition is defined when nothing leaves."""


def clear_start(unit: fs.Component) -> dict[str, float]:
    """Return the start of a unit that holds no sludge at first: no particulates, and the medium's solutes."""
    return {name: 0.0 for name, species in unit.medium.species.items() if species.particulate}


class StorageTank(fs.Component):
    """A mixed buffer without reactions, from which a pump draws. When it is full, the feed goes around it.

    Notes
    -----
    With the feed Q and the pump's setting Q_p:

        full and Q > Q_p:  the outflow is Q, and all but the share `turnover` of it goes around the tank
        otherwise:         dV/dt = Q - Q_p,    V dc/dt = Q (c_in - c)

    The pump winds down over the last 1% of the capacity above `low`, and so passes on a feed that is less than its
    setting. The inlet closes likewise below `high`. The slight turnover lets a full tank forget its start, so that the
    plant has one steady state, with exact derivatives. The benchmark's own tank has none, and keeps what it holds.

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
    turnover = fs.Parameter(0.01, "-", "Share of the feed that still passes through a full tank", min=0, max=1)
    volume = fs.State(lambda tank: tank.capacity * (tank.low + tank.high) / 2, "m3", "Water held", above=0)
    c = fs.Concentrations(start=clear_start)
    bypass_flow = fs.Variable("m3/d", "Flow around the tank")
    excess = fs.Variable("m3/d", "Flow that leaves beyond the pump's setting", slack=True)
    inlet = fs.Inlet()
    outlet = fs.Outlet("What is pumped, or what goes around")

    def equations(self) -> Iterator[fs.Eq | fs.Limit]:
        feed = self.inlet.flow
        filled = self.volume / self.capacity
        throttle = ca.fmin(ca.fmax((filled - self.low) / _THROTTLING, 0), 1)
        # It passes 1 at the high level, so a tank that is fuller than that spills back down to it.
        closure = ca.fmax(1 + (filled - self.high) / _THROTTLING, 0)
        diverted = (feed >= self.pump_flow) * ca.fmin((1 - self.turnover) * closure, 1)
        yield fs.Eq(self.bypass_flow, diverted * feed)
        yield fs.Eq(self.excess, closure * ca.fmax(feed - self.pump_flow, 0))
        yield fs.Eq(self.outlet.flow, throttle * self.pump_flow + self.excess)
        yield fs.Eq(fs.der(self.volume), feed - self.outlet.flow)
        difference = self.inlet.c - self.c
        yield fs.Eq(fs.der(self.c), (feed - self.bypass_flow) / self.volume * difference)
        yield fs.Eq(self.outlet.c, self.c + self.bypass_flow / (self.outlet.flow + _NO_FLOW) * difference)
        yield fs.Limit(
            self.high,
            min=self.low + 2 * _THROTTLING,
            message="high ({value}) is not clear of low",
            advice="Raise it to at least 0.02 above low.",
        )
