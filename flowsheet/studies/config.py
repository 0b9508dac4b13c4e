"""What all studies are told about how to run a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.assemble.system import System
from flowsheet.declare.values import Domain
from flowsheet.errors import FlowsheetError
from flowsheet.model import Model
from flowsheet.result import Result
from flowsheet.scenario.inputs import warn_beyond_data
from flowsheet.scenario.overrides import resolve
from flowsheet.solve.steady.periodic import require_repeating


def system_of(model: Any) -> System:
    if not isinstance(model, Model):
        cure = "Call plant.compile() first." if hasattr(model, "compile") else "Give it as the first argument."
        raise FlowsheetError(f"A study needs a compiled model, not a {type(model).__name__}. {cure}")
    return model._system


class StudyConfig:
    """A model, and how it is run: at steady state if `times` is None. `start` may be "steady" or "periodic".

    With "periodic", the run is the cycle that the plant settles into, and `times` span its period.
    """

    def __init__(self, model: Any, times: Any, start: Any, parameters: Any, rtol: float) -> None:
        self.model, self.system = model, system_of(model)
        self.times = None if times is None else model._times(times)
        self.rtol = Domain("-", min=1e-13, max=0.1).number(rtol, "rtol")
        self.inputs = resolve(self.system, parameters)
        self.parameters = {} if parameters is None else dict(parameters.items())
        self.rests = times is None or (isinstance(start, str) and start == "steady")
        self.periodic = isinstance(start, str) and start == "periodic"
        start = None if isinstance(start, str) and start in ("steady", "periodic") else start
        self.start = start.to_dict() if isinstance(start, pd.Series) else start
        self.time = 0.0 if self.times is None else float(self.times[0])
        if self.times is not None and len(self.times) < 2:
            raise FlowsheetError("times needs a start and at least one later time. For a steady state, leave it out.")
        if self.periodic and self.times is None:
            raise FlowsheetError("start='periodic' needs times= that span one period, such as ['0 h', '2 h'].")
        if self.times is not None:
            if self.periodic:
                require_repeating(self.system, self.inputs, self.time, float(np.ptp(self.times)))
            warn_beyond_data(self.system, self.inputs, self.times[0], self.times[-1])

    def cycle(self, parameters: Mapping[Any, Any]) -> Result:
        """Return the two ends of the cycle under some parameters, as a start."""
        period = float(np.ptp(self.times))
        return self.model.periodic_state(period, parameters, time=self.time, points=2, rtol=min(self.rtol, 1e-3))

    def started(self, start: Any, own: dict[str, Any]) -> Any:
        """A start with some start values laid over it."""
        if not own:
            return start
        if start is not None and not isinstance(start, Mapping):
            start = dict(zip(self.model.states, self.model._initial(start, self.time, self.inputs)[0], strict=True))
        return {name: value for name, value in (start or {}).items() if name not in own} | own
