"""A rule, and the settings that it can give."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import flowsheet as fs
from components.sewer.rules.conditions import Condition


@dataclass(frozen=True)
class ByCurve:
    """A setting that follows a reading through a table.

    Parameters
    ----------
    reading
        A `Reading`, or the dotted name of a variable.
    points
        Pairs of the reading and the setting.

    Examples
    --------
    >>> throttle = ByCurve("node_J1.depth", [(0.5, 1), (2, 0.2)])
    """

    reading: object
    points: object


@dataclass(frozen=True)
class ByPID:
    """A setting that a PID controller moves, from where it stands, to bring a reading to its set point.

    The error `e` is `(setpoint - reading) / setpoint`, and the setting changes at the rate
    `gain * (de/dt + e / integral_time + derivative_time * d2e/dt2)`. With a set point of 0, `e` is not scaled.

    Parameters
    ----------
    reading
        A `Reading`, or the dotted name of a variable.
    setpoint
        A number in the reading's unit, or another `Reading`.
    gain
        Change of the setting for each unit of the error. It is negative where opening lowers the reading.
    integral_time, derivative_time
        In days, or as text such as "10 min". A time of 0 leaves the term out.

    Examples
    --------
    >>> hold = ByPID("node_J1.depth", setpoint=1.5, gain=-1, integral_time="10 min")
    """

    reading: object
    setpoint: object
    gain: float
    integral_time: fs.QuantityLike = 0.0
    derivative_time: fs.QuantityLike = 0.0


@dataclass(frozen=True)
class Rule:
    """Settings that links take while a condition holds, and others while it does not.

    Parameters
    ----------
    when
        The condition.
    then, otherwise
        Settings by the name of the link: a number, a series in time, a `Reading`, a `ByCurve` or a `ByPID`.
    priority
        Where rules disagree the highest priority wins, and among equals the first rule.
    name
        What `result.events` calls it.

    Raises
    ------
    FlowsheetError
        If `when` is no condition, or the settings are not given by name.

    Examples
    --------
    >>> from components.sewer.rules import Reading
    >>> rule = Rule(Reading("well.depth") > 2, then={"pump": 1, "gate": 0.5}, priority=2)
    """

    when: Condition
    then: Mapping[object, object]
    otherwise: Mapping[object, object] = field(default_factory=dict)
    priority: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.when, Condition):
            raise fs.FlowsheetError(f'A Rule needs a condition such as Reading("well.depth") > 2, not {self.when!r}.')
        if not (isinstance(self.then, Mapping) and isinstance(self.otherwise, Mapping)):
            raise fs.FlowsheetError('A Rule takes its settings as a dict by the name of the link: {"pump": 1}.')
