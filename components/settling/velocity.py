"""Laws of hindered settling velocity."""

from typing import Any, ClassVar

import casadi as ca

import flowsheet as fs
from components.settling.arrays import on_arrays, traced
from components.settling.measured import amounts

CLEAR = 1e-6
"""Laws never see fewer solids than this, in g/m3, so that powers and logarithms stay finite."""


class VelocityLaw(fs.Part):
    """A law of hindered settling. For one of your own, declare its parameters and write `velocity`.

    Calling a law with numbers, as in `Vesilind()(3000)`, gives its velocities in m/d.
    """

    fitted: ClassVar[tuple[str, ...] | None] = None
    """The parameters that settling tests can tell, and so that fits estimate by default. None stands for all."""

    def velocity(self, solids: ca.SX, feed: float) -> fs.Expr:
        """Return the hindered settling velocity, in m/d.

        Parameters
        ----------
        solids
            The solids, in g/m3.
        feed
            The solids of the sludge as it arrives, in g/m3.
        """
        raise fs.FlowsheetError(f"{type(self).__name__} needs a method velocity(self, solids, feed), in m/d.")

    def __call__(self, solids: Any, feed: float | str = 0.0) -> Any:
        fed = fs.magnitude(feed, "g/m3", "feed")
        return on_arrays(lambda x: hindered(self, x, fed))(amounts(solids, "g/m3", "solids"))


def hindered(law: VelocityLaw, solids: ca.SX, feed: fs.Expr) -> ca.SX:
    """A law's velocity for a symbolic column of solids, which the solver may have taken to zero or just below."""
    return traced(law.velocity, ca.fmax(solids, CLEAR), feed)


class Vesilind(VelocityLaw):
    """Exponential hindered settling, v0 exp(-n X). It overrates the velocity of dilute sludge."""

    v0 = fs.Parameter(474.0, "m/d", "Velocity of dilute sludge", min=0)
    n = fs.Parameter(0.000576, "m3/g", "Hindrance", above=0, max=0.05)

    def velocity(self, solids: ca.SX, feed: fs.Expr) -> fs.Expr:
        return self.v0 * ca.exp(-self.n * solids)


class DoubleExponential(VelocityLaw):
    """The law of Takács, Patry and Nolasco, which also slows dilute sludge. The defaults are BSM1's.

    The solids that never settle are `x_min + f_ns * feed`. Where `x_min` is given without `f_ns`, it is all of them:
    `f_ns` is then 0.
    """

    fitted = ("v0", "r_h")
    v0 = fs.Parameter(474.0, "m/d", "Theoretical maximum velocity", min=0)
    v0_max = fs.Parameter(250.0, "m/d", "Practical maximum velocity", min=0)
    r_h = fs.Parameter(0.000576, "m3/g", "Hindered settling parameter", above=0, max=0.05)
    r_p = fs.Parameter(0.00286, "m3/g", "Flocculent settling parameter", above=0)
    x_min = fs.Parameter(0.0, "g/m3", "Solids that do not settle", min=0)
    f_ns = fs.Parameter(0.00228, "-", "Share of the feed's solids that does not settle", min=0, max=1)

    def __init__(self, *args: object, **values: object) -> None:
        given = [*list(self.fields)[: len(args)], *values]
        if "x_min" in given and "f_ns" not in given:
            values["f_ns"] = 0.0
        super().__init__(*args, **values)

    def check(self) -> None:
        if self.r_p <= self.r_h:
            raise fs.FlowsheetError(
                f"DoubleExponential.r_p ({self.r_p:g} m3/g) must exceed r_h ({self.r_h:g} m3/g), or nothing settles."
            )

    def velocity(self, solids: ca.SX, feed: fs.Expr) -> fs.Expr:
        excess = solids - (self.x_min + self.f_ns * feed)
        return ca.fmax(0, ca.fmin(self.v0_max, self.v0 * (ca.exp(-self.r_h * excess) - ca.exp(-self.r_p * excess))))


class PowerLaw(VelocityLaw):
    """Cole's law, a (X / 1 g/L)^-(b + 1), capped at `v_max`. The defaults are De Clercq's for Destelbergen sludge.

    Thick sludge keeps settling under this law, so use it with `compression`.
    """

    fitted = ("a", "b")
    a = fs.Parameter(433.0, "m/d", "Velocity at 1 g/L, before the cap", above=0)
    b = fs.Parameter(0.94, "-", "Power by which the flux falls with the solids", above=0)
    v_max = fs.Parameter(250.0, "m/d", "Maximum velocity", above=0)

    def velocity(self, solids: ca.SX, feed: fs.Expr) -> fs.Expr:
        return ca.fmin(self.v_max, self.a * (solids * 1e-3) ** -(self.b + 1))
