"""Media of one species."""

from collections.abc import Iterator

import flowsheet as fs


class Solids(fs.Medium):
    """Suspended solids that settle and do not react."""

    X = fs.Species("g/m3", "Suspended solids", particulate=True, tss=1)


class Tracer(fs.Medium):
    """A dissolved tracer, inert or decaying at first order."""

    C = fs.Species("g/m3", "Tracer")
    decay = fs.Parameter(0.0, "1/d", "First-order decay rate", min=0)

    def processes(self, c: fs.Local) -> Iterator[fs.Process]:
        yield fs.Process("decay", self.decay * c.C, {"C": -1})
