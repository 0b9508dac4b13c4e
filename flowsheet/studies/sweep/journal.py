"""The CSV file in which a sweep keeps its rows as they come, and from which it resumes."""

import csv
import hashlib
import io
import types
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.declare.signals import Signal
from flowsheet.errors import FlowsheetError
from flowsheet.solve.sensitivity.point import digest
from flowsheet.studies.sweep.cases import Job, Row

_KEY = "key (sweep format 1)"


class Journal:
    """Each line ends in a key made of the sweep and of the case's values, so a row is never taken for another's."""

    def __init__(self, path: Any, job: Job, labels: pd.Index, cases: list[dict[str, Any]], varied: list[str]) -> None:
        setting, s = job.setting, job.setting.system.symbols
        if not isinstance(path, str | Path) or Path(path).suffix.lower() != ".csv":
            raise FlowsheetError(f"out must name a CSV file, such as 'sweep.csv', not {path!r}.")
        self._path, self._job, self._labels, self._cases, self._varied = Path(path), job, labels, cases, varied
        span = setting.time, setting.time if setting.times is None else float(setting.times[-1])
        start = None if setting.start is None else setting.model._initial(setting.start, span[0], setting.inputs)[0]
        equations = digest(setting.system, ca.vertcat(s.alg, s.values, s.start))
        how = [setting.inputs.constants, setting.inputs.signals, setting.times, setting.rests, setting.rtol, job.method]
        self._sweep = _hashed([equations, how, start, job.outputs], span)[:8]
        self._keys = [f"{self._sweep}-{_hashed([str(a), b], span)[:16]}" for a, b in zip(labels, cases, strict=True)]
        self._times = [[]] if job.times is None else [[time] for time in job.times.tolist()]
        self._header = ["case", *["time"] * (job.times is not None), *varied, *job.columns, "error", "warning", _KEY]

    def resumed(self) -> dict[int, Row]:
        """The rows that are done, by place. Failed and half-written cases are dropped, so they run again."""
        try:
            text = self._path.read_text("utf-8", "replace") if self._path.exists() else ""
            header, *lines = list(csv.reader(io.StringIO(text[: text.rfind("\n") + 1] or text))) or [self._header]
            lines = [line for line in lines if line]
            if header != self._header or any(not line[-1].startswith(f"{self._sweep}-") for line in lines):
                raise ValueError
            by_key = defaultdict(list)
            for line in lines:
                by_key[line[-1]].append(line)
            count, width = len(self._times), len(self._job.columns)
            whole = {key: own[-count:] for key, own in by_key.items() if len(own) >= count and not own[-1][-3]}
            rows = {
                key: Row(np.array([line[-3 - width : -3] for line in own], dtype=float), "", own[0][-2])
                for key, own in whole.items()
            }
            self._path.parent.mkdir(parents=True, exist_ok=True)
            fresh = self._path.with_name(f"{self._path.name}.part")
            self._write(fresh, "w", [header, *(line for own in whole.values() for line in own)])
            fresh.replace(self._path)
        except (ValueError, csv.Error):
            raise FlowsheetError(
                f"{self._path} holds something else than this sweep: the model, its settings or the columns differ. "
                "It is left as it is. Give another name in out=, or delete it."
            ) from None
        except OSError as error:
            raise FlowsheetError(
                f"Cannot keep the sweep in {self._path}: {error.strerror}. Give another out=."
            ) from None
        return {place: rows[key] for place, key in enumerate(self._keys) if key in rows}

    def add(self, rows: list[tuple[int, Row]]) -> None:
        lines = []
        for place, row in rows:
            given = [self._cases[place].get(name, "") for name in self._varied]
            given = [value if np.isscalar(value) else f"<{type(value).__name__}>" for value in given]
            values = [[""] * len(self._job.columns)] * len(self._times) if row.values is None else row.values.tolist()
            last = row.error, row.warning, self._keys[place]
            lines += [[self._labels[place], *a, *given, *b, *last] for a, b in zip(self._times, values, strict=True)]
        try:
            self._write(self._path, "a", lines)
        except OSError as error:
            raise FlowsheetError(f"Cannot add to {self._path}: {error.strerror}. Mend that, and resume.") from None

    @staticmethod
    def _write(path: Path, mode: str, lines: list[list[Any]]) -> None:
        with path.open(mode, encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(lines)


def _hashed(value: Any, span: tuple[float, float]) -> str:
    """By content, and the same in every process. A function counts by its code and its plain constants."""
    if isinstance(value, Signal):
        value = [value.held, *value.samples(*span), value.resting(span[0])]
    elif isinstance(value, pd.Series | pd.DataFrame):
        value = [value.to_csv(), value.attrs]
    elif isinstance(value, types.FunctionType):
        read = [value.__globals__.get(name) for name in value.__code__.co_names]
        read += [*(value.__defaults__ or ()), *(cell.cell_contents for cell in value.__closure__ or ())]
        value = [value.__code__, [each for each in read if np.isscalar(each)]]
    elif isinstance(value, types.CodeType):
        value = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, Mapping | frozenset):
        value = sorted(
            value.items() if isinstance(value, Mapping) else ([each] for each in value), key=lambda e: str(e[0])
        )
    elif callable(value):
        value = type(value).__name__
    if isinstance(value, list | tuple):
        value = [_hashed(each, span) for each in value]
    return hashlib.sha256(repr(value.tolist() if hasattr(value, "tolist") else value).encode()).hexdigest()
