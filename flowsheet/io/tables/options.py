"""What the user says about a file, beside its path."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, cast, get_args

import numpy as np

from flowsheet.errors import FlowsheetError, hint

Columns = str | Sequence[str | None] | Mapping[str, str | None]
GapRule = Literal["interpolate", "keep", "refuse"]
LimitRule = Literal["half", "zero", "limit", "gap", "refuse"]
NegativeRule = Literal["refuse", "zero", "gap"]
RepeatRule = Literal["refuse", "first", "last", "mean"]


@dataclass(frozen=True)
class ReadOptions:
    """The checked arguments of `read_series`, which describes them."""

    columns: Columns | None = None
    sheet: str | Sequence[str] | None = None
    time_column: str | Sequence[str] | None = None
    time_unit: str | None = None
    origin: str | datetime.date | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: str | float | Sequence[str | float] = ()
    gaps: GapRule = "interpolate"
    below_limit: LimitRule | None = None
    means: bool | str | Sequence[str] | None = None
    sort: bool = False
    repeats: RepeatRule = "refuse"
    negative: NegativeRule = "refuse"

    def __post_init__(self) -> None:
        if self.columns is not None and (not isinstance(self.columns, Iterable) or isinstance(self.columns, set)):
            raise FlowsheetError("columns must be a list of names, or a dict from the file's names to new ones.")
        if self.decimal not in (None, ".", ","):
            raise FlowsheetError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        choices = {"gaps": GapRule, "below_limit": LimitRule, "repeats": RepeatRule, "negative": NegativeRule}
        for name, rules in choices.items():
            rule = getattr(self, name)
            if rule not in get_args(rules) and (name, rule) != ("below_limit", None):
                raise FlowsheetError(f"{name} cannot be {rule!r}. {hint(rule, get_args(rules))}")
        for name in ("day_first", "sort"):
            if getattr(self, name) not in (None, True, False):
                raise FlowsheetError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        for text in (*as_list(self.sheet), self.time_unit, self.encoding):
            if not isinstance(text, str | None):
                raise FlowsheetError(f"sheet, time_unit and encoding are given by name, not as {text!r}.")
        if not isinstance(self.means, bool) and not all(isinstance(name, str) for name in as_list(self.means)):
            raise FlowsheetError(f"means must be True, False, or the names of columns, not {self.means!r}.")

    @property
    def gap_marks(self) -> list[str]:
        """The texts of `missing`."""
        marks = [self.missing] if np.isscalar(self.missing) else np.ravel(np.array(self.missing, dtype=object))
        return [str(mark).removesuffix(".0") for mark in marks]


def as_list(given: str | Sequence[str] | None) -> list[str]:
    """Return an argument that takes none, one or several names as a list."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [cast(str, given)]
