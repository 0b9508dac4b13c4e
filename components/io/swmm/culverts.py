"""Culverts, whose inlet may pass less than their barrel would carry."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

import flowsheet as fs
from components.io.swmm.conventions import SwmmLink
from components.io.swmm.shapes import measure_section
from components.sewer.curves import CurveOption
from components.sewer.numerics.reach import DAY, GRAVITY
from components.sewer.sections import Circle, Section

_INLETS = """1 .0098 2 .0398 .67, 1 .0018 2 .0292 .74, 1 .0045 2 .0317 .69, 1 .0078 2 .0379 .69,
    1 .021 1.33 .0463 .75, 1 .034 1.5 .0553 .54, 1 .0018 2.5 .03 .74, 1 .0018 2.5 .0243 .83, 1 .026 1 .0347 .81,
    1 .061 .75 .04 .8, 1 .061 .75 .0423 .82, 2 .51 .667 .0309 .8, 2 .486 .667 .0249 .83, 2 .515 .667 .0375 .79,
    2 .495 .667 .0314 .82, 2 .486 .667 .0252 .865, 2 .545 .667 .04505 .73, 2 .533 .667 .0425 .705,
    2 .522 .667 .0402 .68, 2 .498 .667 .0327 .75, 2 .497 .667 .0339 .803, 2 .493 .667 .0361 .806,
    2 .495 .667 .0386 .71, 2 .497 .667 .0302 .835, 2 .495 .667 .0252 .881, 2 .493 .667 .0227 .887,
    1 .0083 2 .0379 .69, 1 .0145 1.75 .0419 .64, 1 .034 1.5 .0496 .57, 1 .01 2 .0398 .67, 1 .0018 2.5 .0292 .74,
    1 .0045 2 .0317 .69, 1 .01 2 .0398 .67, 1 .0018 2.5 .0292 .74, 1 .0095 2 .0317 .69, 1 .0083 2 .0379 .69,
    1 .03 1 .0463 .75, 1 .034 1.5 .0496 .57, 1 .03 1.5 .0496 .57, 1 .0088 2 .0368 .68, 1 .003 2 .0269 .77,
    1 .03 1.5 .0496 .57, 1 .0088 2 .0368 .68, 1 .003 2 .0269 .77, 1 .0083 2 .0379 .69, 1 .03 1 .0473 .75,
    1 .034 1.5 .0496 .57, 2 .534 .555 .0196 .9, 2 .519 .64 .021 .9, 2 .536 .622 .0368 .83, 2 .5035 .719 .0478 .8,
    2 .547 .8 .0598 .75, 2 .475 .667 .0179 .97, 2 .56 .667 .0446 .85, 2 .56 .667 .0378 .87, 2 .5 .667 .0446 .65,
    2 .5 .667 .0378 .71"""
"""The Federal Highway Administration's constants for inlet control, in the order of SWMM's culvert codes: the form of
the equation, then K and M for a free inlet, and c and Y for a submerged one."""
CODES = range(1, _INLETS.count(",") + 2)
_MITRED = (5, 37, 46)
_FREE_BELOW = 0.95
"""The depth, in heights of the barrel, up to which the inlet is free."""
_SUBMERGED_FROM = 4.0
"""The value of Q / (A sqrt(D)), in feet and seconds, from which it is submerged."""
_TO_FEET = 0.3048**-0.5
"""What turns that value from metres into feet."""
_FREE_DEPTHS = _FREE_BELOW * np.linspace(0, 1, 16) ** 1.5
_SUBMERGED_FLOWS = _SUBMERGED_FROM * 1.17 ** np.arange(16)
"""With these points the straight lines of the table stay within 0.3% of the root law, up to some 50 heights."""


class Culvert(SwmmLink):
    """A conduit whose forward flow is at most what its inlet passes at the depth upstream."""

    inlet_control = CurveOption("Pairs of the depth over the inlet in m, and the most that a barrel takes in m3/d")

    def _carry(self, flow: fs.Expr) -> Iterator[fs.Eq]:
        most = self.barrels * self.inlet_control.at(self.headwater - self.inlet_offset)
        yield from super()._carry(ca.fmin(flow, most))


def tabulate_inlet(code: int, shape: Circle | Section, slope: float) -> fs.FloatArray:
    """Return pairs of depth in m and flow in m3/d for an inlet of one of the `CODES`, on a barrel that has a slope."""
    form, free, power, submerged, offset = map(float, _INLETS.split(",")[code - 1].split())
    height = float(shape.height)
    scale = float(shape.full_area) * height**0.5 / _TO_FEET
    # SWMM's correction for a mitred inlet is ten times the published one. It is kept, so that files agree.
    correction = (-7.0 if code in _MITRED else 0.5) * slope
    if form == 1:
        # The specific energy at critical depth, and the inlet's loss.
        critical = np.linspace(1e-3, 0.999, 200) * height
        areas, widths, _ = measure_section(shape, critical)
        flows = areas * np.sqrt(GRAVITY * areas / widths) / scale
        heads = (critical + areas / widths / 2) / height + free * flows**power - correction
        free_flows = np.interp(_FREE_DEPTHS, heads, flows) * (_FREE_DEPTHS > 0)
    else:
        free_flows = (_FREE_DEPTHS / free) ** (1 / power)
    depths = np.append(_FREE_DEPTHS, submerged * _SUBMERGED_FLOWS**2 + offset - correction)
    flows = np.append(free_flows, _SUBMERGED_FLOWS)
    return np.column_stack([np.maximum.accumulate(depths) * height, np.maximum.accumulate(flows) * scale * DAY])
