"""Time series from the files that plants and laboratories keep."""

import datetime
from collections.abc import Sequence
from typing import Literal, cast

import pandas as pd

from flowsheet.errors import warn
from flowsheet.io.tables.options import Columns, GapRule, LimitRule, NegativeRule, ReadOptions, RepeatRule
from flowsheet.io.tables.reading import read
from flowsheet.typing import PathLike


def read_series(
    path: PathLike | Sequence[PathLike],
    *,
    columns: Columns | None = None,
    sheet: str | Sequence[str] | None = None,
    time_column: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    origin: str | datetime.date | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    gaps: GapRule = "interpolate",
    below_limit: LimitRule | None = None,
    means: bool | str | Sequence[str] | None = None,
    sort: bool = False,
    repeats: RepeatRule = "refuse",
    negative: NegativeRule = "refuse",
) -> pd.DataFrame:
    """Read values over time from text tables, xlsx workbooks, MATLAB files or Modelica text tables.

    What is ambiguous or damaged is refused by row and column. What is filled in, left out or suspect gives a warning.

    Parameters
    ----------
    path
        A file, a pattern such as "flow-*.csv", or a list of them. Columns of one name are joined end to end, and
        others are put side by side, at all the times that any of them has.
    columns
        A name for each column in turn, or a dict from the file's names or tags to new ones. A name may state a unit,
        as in "flow [L/s]". None or "-" leaves a column out.
    sheet
        The sheet, MATLAB variable or Modelica table, or a list of them. By default, the first sheet with data, and
        those that go on with its columns and dates.
    time_column
        The column of times, where neither its name nor its dates give it away; or a list of columns, from the year
        or the date down to the second.
    time_unit
        The unit of elapsed time, where the file states none: "d" (the default), "h", "min" or "s".
    origin
        The date of day 0, to give several tables one time axis. By default it is the first date.
    day_first
        Whether 01/02/2024 is in February, where no other date tells.
    timezone
        The zone of `origin`, and of dates that state none, such as "Europe/Berlin".
    decimal
        The decimal mark, where no number tells.
    encoding
        The encoding of a text file whose names are in neither Unicode nor Windows-1252.
    missing
        More texts or numbers that mark a gap, such as "Bad" or -9999.
    gaps
        "interpolate" fills gaps with straight lines, "keep" leaves them as NaN, and "refuse" allows none.
    below_limit
        What <0.5 counts as: "half" of the limit, "zero", the "limit", or a "gap". "refuse" allows none. By default
        it is half, with a warning.
    means
        The columns that hold daily means or composite samples, which a run holds for a day from their time. True
        takes all that have at most one value a day, and False none. By default, those of them whose heading says so.
    sort
        Whether to sort rows that are out of order. Whole months, and dates that all run backwards, always are.
    repeats
        Which value counts where rows share a time: the "first", the "last" or their "mean". "refuse" allows none.
    negative
        What a negative flow or concentration counts as: "zero" or a "gap". "refuse" allows no negative flow.

    Returns
    -------
    pandas.DataFrame
        Floats, indexed by days. Values with a stated unit are converted to metres, days, grams and moles, and
        `attrs["units"]` holds their new units. For a file with dates, `attrs["origin"]` is the date of day 0.
        If there are means, `attrs["means"]` has the days that each value of such a column stands for.

    Raises
    ------
    FlowsheetError
        If a file cannot be opened, is damaged, or can be read in more than one way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lab.csv")
    ...     _ = path.write_text("Date;Q [m3/h];NH4-N\\n01.03.2024;770,5;<0,5\\n02.03.2024;800;31")
    ...     read_series(path, below_limit="half").to_dict("list")
    {'Q': [18492.0, 19200.0], 'NH4-N': [0.25, 31.0]}
    """
    options = ReadOptions(
        columns=columns,
        sheet=sheet,
        time_column=time_column,
        time_unit=time_unit,
        origin=origin,
        day_first=day_first,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        missing=missing,
        gaps=gaps,
        below_limit=below_limit,
        means=means,
        sort=sort,
        repeats=repeats,
        negative=negative,
    )
    paths = list(path) if isinstance(path, list | tuple) else [cast(PathLike, path)]
    reading = read(paths, options)
    for note in reading.notes:
        warn(note)
    return reading.frame
