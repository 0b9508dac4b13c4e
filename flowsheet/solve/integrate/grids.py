"""Where a run starts afresh, and the times at which it is watched. Neither depends on the reported times."""

import math
from collections import deque

import numpy as np

from flowsheet.scenario.piecewise import PiecewiseInputs
from flowsheet.solve.integrate.base import RESOLUTION
from flowsheet.typing import FloatArray

_WORK_PER_SEGMENT = 1.2e7
"""Roughly, operations of the model times steps. Between segments, progress shows and compiled code takes over."""
_MOST_SEGMENTS_FOR_WORK = 100
_MOST_SEGMENTS_IN_A_CALM = 10
_VALUES_PER_SEGMENT = 2_000_000
"""The most breakpoints, multiplied by states, that one segment keeps."""
_FIRST_SHARE = 1 / 16
"""The share of the run that the first segment covers, where events may cut it short."""
_GRADED = 0.25 ** np.arange(12, 0, -1)
"""After a fresh start things move quickly, so the first interval is watched at these shares of its length."""
_CLOSE_INTERVALS = 100
"""Into how many intervals the way to a failure is cut."""
_GOLDEN = (math.sqrt(5) - 1) / 2


def within(times: FloatArray, start: float, end: float) -> FloatArray:
    """Return those of some rising times that lie strictly between two others."""
    return times[np.searchsorted(times, start, side="right") : np.searchsorted(times, end)]


def restart_times(course: PiecewiseInputs, work: int, states: int, rtol: float) -> FloatArray:
    """Return the ends of the run, each jump and sudden bend of an input, and enough further times to share the work.

    `work` is the number of operations in one evaluation of the equations.
    """
    breakpoints = course.breakpoints
    steps = 2.5 * rtol**-0.2 * (len(breakpoints) + 10)  # As a method of fifth order needs for BSM1.
    count = max(
        min(int(work * steps / _WORK_PER_SEGMENT), _MOST_SEGMENTS_FOR_WORK),
        len(breakpoints) * (states + 100) // _VALUES_PER_SEGMENT,
        1,
    )
    if len(breakpoints) > 4 * count:
        stops = breakpoints[np.linspace(0, len(breakpoints) - 1, count + 1).astype(int)]
    else:
        stops = np.linspace(breakpoints[0], breakpoints[-1], min(count, _MOST_SEGMENTS_IN_A_CALM) + 1)
    return np.unique(np.concatenate([stops, course.restart_times, course.jumps]))


class Pace:
    """The length of the next segment, and the grid on which it is watched.

    A run is `alert` once flips on its states must be located. Segments then last about as long as the time between
    flips, since all that follows a flip is thrown away, and they are watched more finely than the solver steps.
    """

    def __init__(self, span: float, intervals: int, alert: bool) -> None:
        self._span = span
        self._intervals = intervals
        self._alert = alert
        self._horizon = _FIRST_SHARE * span if alert else math.inf
        self._gaps: deque[float] = deque(maxlen=4)
        self._since_flip = 0.0

    def grid(self, start: float, end: float, breakpoints: FloatArray, closely: bool) -> FloatArray:
        """Return the times to watch, from `start` to `end` or short of it. They are close after a failure."""
        if self._alert and self._horizon > 0:
            # Lengths are powers of two, so that grids recur and their integrators are built once.
            horizon = 2.0 ** math.ceil(math.log2(self._horizon))
            end = start + horizon if start + 1.01 * horizon < end else end
        inner = within(breakpoints, start, end)
        length = end - start
        share = 1.0 if self._alert and self._horizon < 4 * length else length / min(self._horizon, self._span)
        count = _CLOSE_INTERVALS if closely else min(math.ceil(4 * share * self._intervals), self._intervals)
        count = max(min(max(count, 4), int(length / (8 * RESOLUTION))), 1)
        if not self._alert and not closely and len(inner) > count and np.diff(inner).max() < length / count:
            return np.concatenate([[start], inner, [end]])
        # Uneven intervals cannot keep time with an oscillation, and so hide it.
        numbers = np.arange(1, count)
        own = (numbers + 0.4 * ((numbers * _GOLDEN) % 1 - 0.5)) * (length / count)
        if self._alert:
            graded = _GRADED * (length / count)
            own = np.concatenate([graded[graded > 4 * RESOLUTION], own])
        return np.union1d(np.concatenate([[start], start + own, [end]]), inner)

    def must_repeat(self, times: FloatArray, steps: int, rough: bool, flipped: bool) -> bool:
        """Return whether a segment was watched too coarsely to trust, and if so shorten the next one.

        That is so if the solver took far more `steps` than there are `times`, or if the switches look `rough`.
        """
        length = times[-1] - times[0]
        crowding = steps / (2 * max(len(times), self._intervals))
        if not (self._alert or flipped) or not (rough or crowding > 1) or length < 8 * RESOLUTION * self._intervals:
            return False
        self._alert = True
        self._horizon = length / max(4, 4 * crowding)
        return True

    def note(self, times: FloatArray, flipped: bool) -> None:
        """Learn from an accepted segment, which a flip may have ended."""
        length = times[-1] - times[0]
        self._since_flip += length
        if flipped:
            self._alert = True
            self._gaps.append(self._since_flip)
            self._since_flip = 0.0
            self._horizon = max(min(1.1 * max(self._gaps), 2 * self._horizon), 1000 * RESOLUTION)
        elif self._alert and length > self._horizon / 2:
            self._horizon *= 2
