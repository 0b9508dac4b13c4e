"""The primary clarifier."""

from collections.abc import Iterator

import casadi as ca

import flowsheet as fs
from components.sludge.storage import clear_start
from components.sludge.thickener import scale_particulates

_TRICKLE = 0.001
"""Added to the mean flow, in m3/d, so that the retention time is finite when nothing flows."""


class PrimaryClarifier(fs.Component):
    """A primary clarifier whose removal of particulates follows its hydraulic retention time.

    It is one mixed volume without reactions, followed by a split. It works on any medium with particulates.

    Notes
    -----
    With the volume V, the flow Q, and the share u that is drawn as sludge:

        V dc/dt  = Q (c_in - c)
        dQ_m/dt  = (Q - Q_m) / smoothing_time,    t_h = V / Q_m, in minutes
        removal  = correction (2.88 f_X - 0.118) (1.45 + 6.15 ln t_h) / (100 f_X),    within 0 and 1
        outlet:    particulates times (1 - removal)
        underflow: particulates times (1 - removal + removal / u)

    The law is empirical, for municipal sewage. No sludge is stored, and none is scoured out in a storm.

    References
    ----------
    Otterpohl and Freund (1992), "Dynamic models for clarifiers of activated sludge plants with dry and wet weather
    flows", Water Science and Technology 26, in the form of Gernaey, Jeppsson, Vanrolleghem and Copp (2014),
    "Benchmarking of Control Strategies for Wastewater Treatment Plants", IWA Scientific and Technical Report 23.

    Examples
    --------
    >>> PrimaryClarifier(volume=1200, underflow_fraction=0.005)
    PrimaryClarifier(volume=1200.0, underflow_fraction=0.005)
    """

    volume = fs.Parameter(900.0, "m3", "Liquid volume", above=0)
    underflow_fraction = fs.Input(0.007, "-", "Share of the flow that is drawn as sludge", above=0, max=1)
    correction = fs.Parameter(0.65, "-", "Factor on the law's removal, to fit it to a plant", min=0)
    particulate_share = fs.Parameter(
        0.85, "-", "Usual share of the feed's COD that is particulate, f_X", above=0, max=1
    )
    smoothing_time = fs.Parameter(0.125, "d", "Time over which the flow is averaged for the retention time", above=0)
    c = fs.Concentrations(start=clear_start)
    mean_flow = fs.State(lambda clarifier: clarifier.inlet.flow, "m3/d", "Smoothed flow")
    removal = fs.Variable("-", "Share of the particulates that is taken out of the overflow")
    inlet = fs.Inlet()
    outlet = fs.Outlet("The settled sewage")
    underflow = fs.Outlet("The primary sludge")

    def equations(self) -> Iterator[fs.Eq]:
        flow = self.inlet.flow
        yield fs.Eq(fs.der(self.c), flow / self.volume * (self.inlet.c - self.c))
        yield fs.Eq(fs.der(self.mean_flow), (flow - self.mean_flow) / self.smoothing_time)
        minutes = 1440 * self.volume / (ca.fmax(self.mean_flow, 0) + _TRICKLE)
        slope = self.correction * (2.88 * self.particulate_share - 0.118) / (100 * self.particulate_share)
        yield fs.Eq(self.removal, ca.fmin(ca.fmax(slope * (1.45 + 6.15 * ca.log(minutes)), 0), 1))
        thickening = 1 - self.removal + self.removal / self.underflow_fraction
        yield fs.Eq(self.underflow.flow, self.underflow_fraction * flow)
        yield fs.Eq(self.underflow.c, scale_particulates(self.medium, self.c, thickening))
        yield fs.Eq(self.outlet.flow, (1 - self.underflow_fraction) * flow)
        yield fs.Eq(self.outlet.c, scale_particulates(self.medium, self.c, 1 - self.removal))
