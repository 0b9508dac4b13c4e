"""Rows from xlsx workbooks."""

import datetime
import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from flowsheet.errors import FlowsheetError, hint
from flowsheet.io import limits
from flowsheet.io.tables.cells import Row, Sheet


def read_workbook(path: Path, name: str | None, *, formulas: bool = False) -> list[Sheet]:
    """The sheet of this name, or else all visible ones. A formula gives its last result, or its text on request."""
    import openpyxl

    with _guarded(path):
        content = io.BytesIO(path.read_bytes())
        with zipfile.ZipFile(content) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_size(path, unpacked, limits.FILE_BYTES, "bytes when unpacked")
        book = openpyxl.load_workbook(content, read_only=True, data_only=not formulas, keep_links=False)
    pages = {page.title: page for page in book.worksheets}
    if name is not None and name not in pages:
        raise FlowsheetError(f"{path} has no sheet {name!r}. {hint(name, pages)}")
    chosen = [name] if name is not None else [title for title, page in pages.items() if page.sheet_state == "visible"]
    if not chosen:
        raise FlowsheetError(f"{path} has no visible sheet. Choose one with sheet= (--sheet).")
    return [Sheet(f"{path}, sheet {title!r}", _rows(path, pages[title])) for title in chosen]


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions that it drops.
            yield
    except (FlowsheetError, ImportError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers meet.
        _try_a_sound_workbook()
        raise FlowsheetError(f"{path} is damaged or is no xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _try_a_sound_workbook() -> None:
    """Let openpyxl raise its own error if it cannot read any workbook, so that the user's file is not blamed."""
    import openpyxl

    content = io.BytesIO()
    book = openpyxl.Workbook()
    book.worksheets[0].append([1.5, "text"])
    book.save(content)
    list(openpyxl.load_workbook(content, read_only=True).worksheets[0].values)


def _rows(path: Path, page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # Some programs state a wrong extent, which would cut rows off.
    rows, count = enumerate(page.iter_rows(values_only=True), 1), 0
    while True:
        with _guarded(path):
            block = list(islice(rows, 256))
        if not block:
            return
        count += sum(len(values) or 1 for _, values in block)
        limits.check_size(path, count, limits.CELLS, "cells")
        for number, values in block:
            if values.count(None) < len(values):
                cells = [_text(value) for value in values]
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells:
                    yield number, cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and math.isfinite(value):
        # 1.25 becomes 125e-2: a stored number must not depend on the decimal mark of numbers kept as text.
        digits, _, exponent = repr(value).removesuffix(".0").partition("e")
        whole, _, fraction = digits.partition(".")
        power = int(exponent or 0) - len(fraction)
        return f"{whole}{fraction}e{power}" if power else whole + fraction
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value).replace("\r", " ").replace("\n", " ")
