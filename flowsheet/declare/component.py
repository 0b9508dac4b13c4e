"""The base of every unit."""

from collections.abc import Callable, Iterable
from typing import ClassVar

import casadi as ca
import pandas as pd

from flowsheet.declare.equations import Eq, Holdup, Limit, current_trace
from flowsheet.declare.events import When
from flowsheet.declare.fields import Concentrations
from flowsheet.declare.medium import Medium
from flowsheet.declare.part import Part
from flowsheet.errors import FlowsheetError

TableReader = Callable[[pd.DataFrame, pd.DataFrame, str], pd.DataFrame]


class Component(Part):
    """A unit of a plant: fields, and the equations between them.

    While `equations` and `holdup` run, each field is a CasADi symbol, `self.medium` is the flowsheet's medium, and
    `self.time` is the time in days. In a large plant they run once for all units that differ only in the values of
    their parameters, so they must read nothing but the component itself.

    Parameters
    ----------
    *args
        Values of the parameters, inputs and options, in the order in which they are declared.
    **values
        Values of any fields by name, the start values of states included.

    Examples
    --------
    >>> import flowsheet as fs
    >>> class Cooling(fs.Component):
    ...     rate = fs.Parameter(2.0, "1/d", "Rate of heat loss", min=0)
    ...     excess = fs.State(10.0, "K", "Temperature above that of the air")
    ...
    ...     def equations(self):
    ...         yield fs.Eq(fs.der(self.excess), -self.rate * self.excess)
    >>> plant = fs.Flowsheet()
    >>> pond = plant.add("pond", Cooling(rate=1))
    >>> print(round(plant.compile().simulate([0, 1])["pond.excess"].iloc[-1], 2))
    3.68
    """

    _reserved = (*Part._reserved, "medium", "time", "prepare", "table_reader", "equations", "holdup")
    _medium: Medium | None = None
    treats: ClassVar[bool] = True
    """Whether water counts as treated once processes have run on it here, which lowers its BOD5. False for a sewer."""
    time: ca.SX
    revision: ClassVar[int] = 0
    """Raise it when a unit's equations are mended but its fields stay, so that results stored before still open."""
    is_boundary: ClassVar[bool] = False
    """Whether water enters and leaves the plant at this unit's ports. A unit with only inlets or only outlets and no
    holdup counts as a boundary in any case."""

    @property
    def medium(self) -> Medium:
        """The medium of the flowsheet around the unit, or the one that the unit has brought."""
        if self._medium is None:
            raise FlowsheetError(f"{type(self).__name__} needs a medium. Give one: fs.Flowsheet(medium=...).")
        return self._medium

    def own_medium(self, offered: Medium | None) -> Medium | None:
        """Override this to bring a medium in place of the flowsheet's. Its parameters are then `unit.medium.name`.

        Parameters
        ----------
        offered : Medium or None
            The flowsheet's medium, which the unit gets if this returns None.
        """
        return None

    def prepare(self) -> None:
        """Override this to `declare` fields that depend on the medium. Assembly calls it on a copy, with numbers."""

    def table_reader(self) -> TableReader | None:
        """Override this to turn a DataFrame given for this unit into one of its inputs. The reader must pickle.

        It gets the table, the medium's composites (a DataFrame of species by composites) and the unit's name.
        """
        return None

    def equations(self) -> Iterable[Eq | Limit | When]:
        """Yield one equation for each state, variable and outlet quantity, and any limits and events."""
        return ()

    def holdup(self) -> Holdup | Iterable[Holdup] | None:
        """Return the water in the unit, for the mass balance. By default it is `volume` at its `Concentrations`."""
        held = [name for name, field in self.fields.items() if isinstance(field, Concentrations)]
        if len(held) != 1 or "volume" not in self.fields:
            return None
        trace = current_trace.get()
        c = getattr(self, held[0])
        cells = c.numel() // len(self.medium.species) if self.medium.species else self.volume.numel()
        return Holdup(self.volume * self.volume.numel() / cells, c, reacts=trace is not None and trace.reacted)
