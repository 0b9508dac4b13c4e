"""The hydraulics of a conduit with one flow, in metres and seconds.

Every function is continuous, has a finite slope and gives a number for any argument, so that Newton's method can take
long steps through wetting, drying and surcharge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

import flowsheet as fs
from components.sewer.numerics.reach import GRAVITY
from components.sewer.sections import Circle, Shape, Wetted

_MARGIN = 1e-4
"""The share of the height by which depths keep clear of the invert and the crown, where a section is singular."""
_LEAST_RADIUS = 1e-3
"""The hydraulic radius, in m, below which friction grows no further. It keeps a dry conduit from being stiff."""
_CREEP = 0.01
"""The speed, in m/s, below which friction is linear. Quadratic friction alone would let a pool slosh for ever."""
_VISCOSITY = 1.02e-6
"""Of water at 20 °C, in m2/s."""
_BRINK_SHARE = 0.55
_BRINK_VELOCITY_SHARE = 0.35
"""The depth at a free fall is the first times the depth upstream, plus the second times v²/g. That is within 3% of the
critical depth of a full circle from 0.6 to 0.9 diameters, and reaches the depth upstream as the flow turns critical."""
_PECLET = 4.0
"""Twice the exponent of conveyance in depth. With this weight, a long conduit passes the uniform flow of its upper end
whatever the depth at its lower end, as long as the backwater does not reach up."""
_DRAW = 3.0
"""The depth that carries the flow is at most this many times that at the end which the water comes from."""


def _polynomial(function: Callable[[fs.FloatArray], fs.FloatArray], degree: int) -> list[float]:
    """Return the coefficients, highest first, that interpolate a function between 0 and 1/2 at Chebyshev's points."""
    points = np.maximum(0.25 * (1 - np.cos(np.linspace(0, np.pi, degree + 1))), 1e-6)
    return list(map(float, np.polyfit(points, function(points), degree)))


_AREA = _polynomial(lambda y: (np.arccos(1 - 2 * y) / 4 - (0.5 - y) * np.sqrt(y - y**2)) / y**1.5, 3)
_ARC = _polynomial(lambda y: np.arccos(1 - 2 * y) / np.sqrt(y), 4)


def _horner(coefficients: list[float], x: fs.Expr) -> fs.Expr:
    total: fs.Expr = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


class QuickCircle(Circle):
    """A circle whose area and perimeter take one square root and no trigonometry, and are right to four digits."""

    def at_depth(self, depth: fs.Expr) -> Wetted:
        share = depth * (1 / self.height)
        upper = share > 0.5
        near = ca.if_else(upper, 1 - share, share)
        root = ca.sqrt(near)
        segment = near * root * _horner(_AREA, near)
        arc = root * _horner(_ARC, near)
        area = self.height**2 * ca.if_else(upper, math.pi / 4 - segment, segment)
        perimeter = self.height * ca.if_else(upper, math.pi - arc, arc)
        return Wetted(depth, area, 2 * self.height * root * ca.sqrt(1 - near), perimeter)


class Surface(NamedTuple):
    """The depths at the two ends, which a free fall keeps above those of the nodes, and the depth that carries."""

    inlet: fs.Expr
    outlet: fs.Expr
    carrying: fs.Expr


@dataclass(frozen=True)
class Barrel:
    """One barrel of a conduit. `slot` is the width of the Preissmann slot, as a share of the height."""

    shape: Shape
    slot: fs.Expr

    def wetted(self, depth: fs.Expr) -> Wetted:
        """Return the geometry at a depth that is not negative. It never quite vanishes, nor quite closes."""
        height = self.shape.height
        return self.shape.at_depth(ca.fmin(depth + _MARGIN * height, (1 - _MARGIN) * height))

    def area(self, wetted: Wetted) -> fs.Expr:
        """Return the area of a wetted part, scaled to be exact when the barrel is dry and when it is full."""
        dry = self.wetted(0.0).area
        return (wetted.area - dry) * (self.shape.full_area / (self.wetted(self.shape.height).area - dry))

    def stored_area(self, depth: fs.Expr) -> fs.Expr:
        """Return the area of water at a depth that is not negative, with the slot above the crown."""
        height = self.shape.height
        return self.area(self.wetted(depth)) + self.slot * height * ca.fmax(depth - height, 0)

    def radius_power(self, wetted: Wetted, exponent: float) -> fs.Expr:
        """Return the hydraulic radius to the power of `-exponent`, for a law of friction.

        A closed conduit conveys more when it is nearly full than when it is full. That hump is cut off, so that the
        flow never falls as the depth rises.
        """

        def power(part: Wetted) -> fs.Expr:
            return ((part.area / part.perimeter) ** 2 + _LEAST_RADIUS**2) ** (-exponent / 2)

        if not self.shape.closed:
            return power(wetted)
        full = self.full()
        return ca.fmax(power(wetted), power(full) / full.area**2 * wetted.area**2)

    def full(self) -> Wetted:
        """Return the geometry of the full barrel. A closed one has the last of its surface counted as wall."""
        top = self.wetted(self.shape.height)
        return top._replace(perimeter=top.perimeter + top.width) if self.shape.closed else top

    def surface(self, upper: fs.Expr, lower: fs.Expr, fall: fs.Expr, speed: fs.Expr, normal: fs.Expr) -> Surface:
        """Return the depths along the barrel.

        `upper` and `lower` are the depths of the nodes above the inlet and the outlet, and are not negative. `fall` is
        the height of the inlet above the outlet. Where `normal` is 1, the surface does not draw down to the outlet.
        """
        rise = ca.fmax(-fall, 0)
        forward_head = ca.fmax(upper - rise, 0)
        backward_head = ca.fmax(lower - (fall + rise), 0)
        kinetic = _BRINK_VELOCITY_SHARE / GRAVITY * speed**2

        def brink(head: fs.Expr, share: fs.Expr) -> fs.Expr:
            depth = ca.fmin(head, self.shape.height)
            return ca.fmin(depth, share * depth + kinetic)

        inlet = ca.fmax(upper, brink(backward_head, _BRINK_SHARE))
        outlet = ca.fmax(lower, brink(forward_head, ca.fmax(normal, _BRINK_SHARE)))
        # The mean depth carries the flow where the fall is small beside the depth, and else that of the higher end.
        head = forward_head + backward_head + _MARGIN * self.shape.height
        weight = (head + _PECLET * rise) / (2 * head + _PECLET * ca.fabs(fall))
        source = ca.if_else(speed >= 0, upper, lower)
        return Surface(inlet, outlet, ca.fmin(inlet + weight * (outlet - inlet), _DRAW * source))


def creeping(speed: fs.Expr) -> fs.Expr:
    """Return the magnitude of a speed, kept above that at which friction turns linear."""
    return ca.sqrt(speed**2 + _CREEP**2)


def manning(barrel: Barrel, wetted: Wetted, magnitude: fs.Expr, roughness: fs.Expr) -> fs.Expr:
    """Return the friction slope over the speed, by Manning's formula with the coefficient n."""
    return roughness**2 * magnitude * barrel.radius_power(wetted, 4 / 3)


def hazen_williams(barrel: Barrel, wetted: Wetted, magnitude: fs.Expr, roughness: fs.Expr) -> fs.Expr:
    """Return the friction slope over the speed, by v = 0.849 C R^0.63 S^0.54 with the coefficient C."""
    return (0.849 * roughness) ** (-1 / 0.54) * magnitude ** (1 / 0.54 - 1) * barrel.radius_power(wetted, 0.63 / 0.54)


def darcy_weisbach(barrel: Barrel, wetted: Wetted, magnitude: fs.Expr, roughness: fs.Expr) -> fs.Expr:
    """Return the friction slope over the speed, with Swamee and Jain's friction factor for a roughness height in m.

    Below a Reynolds number of 4000 the factor stays constant, until the laminar one exceeds it.
    """
    diameter = 4 / barrel.radius_power(wetted, 1)
    reynolds = magnitude * diameter * (1 / _VISCOSITY)
    relative = ca.fmin(roughness / diameter, 1)
    turbulent = 0.25 / ca.log10(relative / 3.7 + 5.74 * ca.fmax(reynolds, 4000) ** -0.9) ** 2
    return ca.fmax(turbulent, 64 / reynolds) * magnitude / (2 * GRAVITY * diameter)


FRICTION = {"manning": manning, "hazen-williams": hazen_williams, "darcy-weisbach": darcy_weisbach}
