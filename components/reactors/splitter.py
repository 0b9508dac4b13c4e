"""Dividing a stream."""

from collections.abc import Iterator

import flowsheet as fs


class Splitter(fs.Component):
    """Draws a set flow, or a share of the flow, off to the side. It holds no water, and changes no concentration."""

    side_flow = fs.Input(None, "m3/d", "Flow to the side", min=0, optional=True)
    side_fraction = fs.Input(
        None, "-", "Share of the flow to the side, in place of side_flow", min=0, max=1, optional=True
    )
    inlet, outlet, side = fs.Inlet(), fs.Outlet("The rest"), fs.Outlet("What is drawn off")

    def check(self) -> None:
        if self.side_flow is not None and self.side_fraction is not None:
            raise fs.FlowsheetError("A Splitter takes side_flow or side_fraction, not both.")

    def equations(self) -> Iterator[fs.Eq | fs.Limit]:
        if (self.side_flow is None) == (self.side_fraction is None):
            raise fs.FlowsheetError("Give or connect one of side_flow and side_fraction.")
        if self.side_flow is None:
            yield fs.Eq(self.side.flow, self.side_fraction * self.inlet.flow)
        else:
            yield fs.Eq(self.side.flow, self.side_flow)
            yield fs.Limit(
                self.side_flow,
                max=self.inlet.flow,
                message="side_flow ({value} m3/d) exceeds the feed ({limit} m3/d)",
                advice="Lower it, or use side_fraction.",
            )
        yield fs.Eq(self.outlet.flow, self.inlet.flow - self.side.flow)
        yield fs.Eq(self.outlet.c, self.inlet.c)
        yield fs.Eq(self.side.c, self.inlet.c)
