"""The time series, tides and calendar patterns of a SWMM file, as signals."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

import flowsheet as fs
from components.io.swmm.file import InputFile, Line

_CYCLES = {"MONTHLY": 12, "DAILY": 7, "HOURLY": 24, "WEEKEND": 24}
_JUMP = 1 / 86400
"""The days over which a straight-line signal makes a jump."""


def time_series(file: InputFile, name: str, user: Line) -> pd.Series:
    """A series by days since the start. A time counts from the last date given, or else from the start."""
    times, values, base = list[float](), list[float](), 0.0
    for line in file.lines_of("TIMESERIES", name, user):
        if line.word(1).upper() == "FILE":
            raise line.fault("a series in a file of its own cannot be read. Put its values into [TIMESERIES].")
        place = 1
        while place < len(line.words):
            if re.match(r"\w+[-/]\w+[-/]", line.words[place]):
                base, place = file.elapsed(line.date(place)), place + 1
            times.append(base + line.days(place))
            values.append(line.value(place + 1))
            if len(times) > 1 and times[-1] <= times[-2]:
                raise line.fault(f"the time {line.words[place]} does not come after the one before. Sort the series.")
            place += 2
    return pd.Series(values, times)


def tide(file: InputFile, name: str, user: Line) -> pd.Series:
    """A curve of stage by the hour, which begins anew with each day of the run."""
    stages: dict[float, float] = {}
    for line in file.lines_of("CURVES", name, user):
        first = 2 if line.word(1).isalpha() else 1
        stages |= {line.value(place) / 24: line.value(place + 1) for place in range(first, len(line.words), 2)}
    curve = pd.Series(stages).sort_index()
    hours = np.append(curve.index[curve.index < curve.index[0] + 1 - _JUMP], curve.index[0] + 1 - _JUMP)
    return fs.periodic(pd.Series(np.interp(hours, curve.index, curve), hours - hours[0]))


class Calendar(fs.Signal):
    """A base value times factors for the month, the day of the week and the hour. It rests at its weekly mean."""

    held = True

    def __init__(self, base: float, factors: dict[str, np.ndarray], origin: pd.Timestamp) -> None:
        self.base, self.factors, self.origin = base, factors, origin

    def samples(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        midnight = self.origin.normalize()
        offset = (self.origin - midnight) / pd.Timedelta(hours=1)
        hours = np.arange(math.floor(start * 24 + offset) - 1, math.floor(end * 24 + offset) + 2)
        moments = pd.DatetimeIndex(midnight + pd.to_timedelta(hours, unit="h"))
        weekday = np.asarray(moments.day_of_week + 1) % 7
        month, day, hour = (self.factors.get(cycle, np.ones(24)) for cycle in ("MONTHLY", "DAILY", "HOURLY"))
        hourly = np.where(weekday % 6 == 0, self.factors.get("WEEKEND", hour)[hours % 24], hour[hours % 24])
        return (hours - offset) / 24, self.base * month[np.asarray(moments.month) - 1] * day[weekday] * hourly

    def resting(self, time: float) -> float:
        return float(self.at(time + (np.arange(168) + 0.5) / 24).mean())

    def __repr__(self) -> str:
        return f"<{self.base:g} by {' and '.join(self.factors).lower()} patterns>"


def patterned(file: InputFile, base: float, names: Iterable[str], user: Line) -> float | Calendar:
    """A value under the named patterns. Factors that a pattern leaves out are 1."""
    factors = {}
    for name in filter(None, names):
        first, *more = file.lines_of("PATTERNS", name, user)
        if (cycle := first.word(1).upper()) not in _CYCLES:
            raise first.fault(f"{first.word(1)!r} is none of {', '.join(_CYCLES)}.")
        values = [first.value(place) for place in range(2, len(first.words))]
        values += [line.value(place) for line in more for place in range(1, len(line.words))]
        if len(values) > _CYCLES[cycle] or min(values, default=0) < 0:
            raise first.fault(f"a {cycle} pattern has at most {_CYCLES[cycle]} factors, and none below 0. Correct it.")
        factors[cycle] = np.append(values, np.ones(_CYCLES[cycle] - len(values)))
    return Calendar(base, factors, file.origin) if factors and base else base


class Direct(fs.Signal):
    """A series, which is zero outside its own times, on top of a baseline."""

    def __init__(self, series: pd.Series, baseline: float | Calendar) -> None:
        times, values = series.index.to_numpy(dtype=float), series.to_numpy(dtype=float)
        # A series that begins with the run has its first value at once.
        ends = [times[0] - _JUMP] * bool(values[0]), [times[-1] + _JUMP] * bool(values[-1])
        self.times = np.concatenate([ends[0], times, ends[1]])
        self.values, self.baseline = np.pad(values, (len(ends[0]), len(ends[1]))), baseline

    def samples(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.searchsorted(self.times, [start, end], side="right")
        times = self.times[max(low - 1, 0) : high + 1]
        if not isinstance(self.baseline, Calendar):
            return times, np.interp(times, self.times, self.values) + self.baseline
        hours, levels = self.baseline.samples(start, end)
        edges = np.column_stack([hours - _JUMP / 2, hours + _JUMP / 2]).ravel()[1:]
        times = np.union1d(times[(times > edges[0]) & (times < edges[-1])], edges)
        return times, np.interp(times, self.times, self.values) + np.interp(times, edges, np.repeat(levels, 2)[:-1])

    def resting(self, time: float) -> float:
        baseline = self.baseline.resting(time) if isinstance(self.baseline, Calendar) else self.baseline
        return float(np.interp(time, self.times, self.values)) + baseline

    def __repr__(self) -> str:
        return f"<{len(self.times)} samples, {self.times[0]:g} to {self.times[-1]:g} d>"
