"""Many cases of one model, in parallel."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from flowsheet.declare.fields import Option
from flowsheet.errors import FlowsheetError, listing, warn
from flowsheet.model import Model
from flowsheet.studies.config import StudyConfig
from flowsheet.studies.sweep.cases import Job, Row
from flowsheet.studies.sweep.journal import Journal


def sweep(
    model: Model,
    cases: Any,
    outputs: Any,
    *,
    times: Any = None,
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    out: Any = None,
    rtol: float = 1e-6,
    method: str = "idas",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Solve the plant for each row of `cases`, whose columns name parameters, inputs or start values.

    Returns the cases with their `outputs`, and an `error` and a `warning` that are empty where all went well. An
    output is a name, or in a dict by label a function from the case's result to one number. With `times`, each case
    is a run, and named outputs give it a row for each time. `start="steady"` begins each run at its own rest, and
    `start="periodic"` on its own cycle, whose period `times` span.

    The cases run on `workers` processes, by default one for each core, or on the cluster of a Dask `client`. With
    `out`, rows go to that CSV file as they come, and the same call resumes from it.
    """
    from loky import cpu_count
    from tqdm import tqdm

    from flowsheet.studies.sweep.workers import here, on_dask, on_processes

    setting, (table, rows) = StudyConfig(model, times, start, parameters, rtol), _cases(cases)
    if client is not None and (workers is not None or not hasattr(client, "nthreads")):
        raise FlowsheetError("client takes a dask.distributed.Client, in place of workers=.")
    count = max(len(client.nthreads()), 1) if client is not None else cpu_count() if workers is None else workers
    count = Option(1, min=1, max=10_000).accept(count, "workers")
    job = Job(setting, outputs, list(table.columns), Option(choices=["idas", "erk"]).accept(method, "method"))
    varied = [name for name in table.columns if name not in job.columns]
    journal = None if out is None else Journal(out, job, table.index, rows, varied)
    done = journal.resume() if journal else {}
    waiting = [(place, case) for place, case in enumerate(rows) if place not in done]
    # A steady state is over in milliseconds, so several travel together.
    size = int(np.clip(len(waiting) // (16 * count), 1, 16 if times is None else 2))
    batches = [waiting[first : first + size] for first in range(0, len(waiting), size)]
    if client is not None:
        finished = on_dask(job, batches, client)
    else:
        finished = on_processes(job, batches, min(count, len(batches))) if count > 1 else here(job, batches)
    shown: dict[str, Any] = {"disable": not progress} if progress is not None else {"disable": None, "delay": 2}
    with contextlib.closing(finished), tqdm(total=len(rows), initial=len(done), unit="case", **shown) as bar:
        for batch in finished:
            done.update(batch)
            if journal:
                journal.add(batch)
            bar.update(len(batch))
    ordered = [done[place] for place in range(len(rows))]
    if failed := [place for place, row in enumerate(ordered) if row.error]:
        warn(
            f"{len(failed)} of {len(rows)} cases failed, and the column 'error' says why. "
            f"Case {table.index[failed[0]]}: {ordered[failed[0]].error}"
        )
    return _table(job, table[varied], ordered)


def _cases(cases: Any) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """As a table, and as a dict for each case. In a list of dicts, each case may set other names."""
    dicts = isinstance(cases, list | tuple) and all(isinstance(case, Mapping) for case in cases)
    try:
        if not dicts and not isinstance(cases, pd.DataFrame | Mapping):
            raise ValueError(f"not a {type(cases).__name__}")
        table = pd.DataFrame(cases).rename(columns=str)
    except ValueError as error:
        raise FlowsheetError(
            f"cases must be a DataFrame with a row for each case, a dict of equal lists, or a list of dicts: {error}."
        ) from None
    if table.columns.has_duplicates:
        raise FlowsheetError(f"cases has the column {listing(table.columns[table.columns.duplicated()])} twice.")
    if dicts:
        return table, [{str(name): value for name, value in case.items()} for case in cases]
    columns = {name: column.tolist() for name, column in table.items()}
    return table, [{str(name): column[place] for name, column in columns.items()} for place in range(len(table))]


def _table(job: Job, cases: pd.DataFrame, rows: list[Row]) -> pd.DataFrame:
    count = 1 if job.times is None else len(job.times)
    values = np.full((len(rows), count, len(job.columns)), np.nan)
    for place, row in enumerate(rows):
        values[place] = np.nan if row.values is None else row.values
    table = cases.assign(error=[row.error for row in rows], warning=[row.warning for row in rows])
    table = table.iloc[np.repeat(np.arange(len(rows)), count)]
    if job.times is not None:
        index = table.index if table.index.names != [None] else table.index.rename("case")
        table = table.set_axis(index).set_index(pd.Index(np.tile(job.times, len(rows)), name="time"), append=True)
    outputs = pd.DataFrame(values.reshape(-1, len(job.columns)), table.index, job.columns)
    return pd.concat([table.iloc[:, :-2], outputs, table.iloc[:, -2:]], axis=1)
