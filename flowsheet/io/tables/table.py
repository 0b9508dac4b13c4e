"""A file as columns that know their place in it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from os import PathLike
from pathlib import Path

import numpy as np

from flowsheet.errors import FlowsheetError, hint, listing, warn
from flowsheet.io import limits
from flowsheet.io.spelling import matches
from flowsheet.io.tables.cells import Row, Sheet, is_clock, is_date, is_number, letters, plain, quoted
from flowsheet.io.tables.headings import Heading, is_time, split_heading
from flowsheet.io.tables.layout import Layout, find_layout
from flowsheet.io.tables.matlab import read_matlab
from flowsheet.io.tables.text import read_text, separator_of_numbers
from flowsheet.io.tables.workbook import read_workbook

Columns = str | Sequence[str | None] | Mapping[str, str | None]

_HEAD, _BLOCK = 200, 500
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|summe|sum|mean|average|avg|mittel(?:wert)?|median|(?:min|max)(?:imum)?|count|std\w*)\b",
    re.IGNORECASE,
)


@dataclass(eq=False)
class Column:
    position: int
    content: str | np.ndarray
    """The cells, one to a line, which takes far less memory than a string each; or a MATLAB file's numbers."""
    name: str = ""
    unit: str | None = None

    def sample(self) -> list[str]:
        """The first cells that are filled."""
        text = self.content.lstrip("\n")[:2000] if isinstance(self.content, str) else ""
        return [cell for cell in text.split("\n")[:20] if cell]

    def holds_dates(self) -> bool:
        return 2 * sum(map(is_date, self.sample())) >= max(len(self.sample()), 1)

    def holds_clocks(self) -> bool:
        return 2 * sum(map(is_clock, self.sample())) >= max(len(self.sample()), 1)

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.position + 1}"


@dataclass
class Table:
    place: str
    rows: np.ndarray
    """The number that each row of data has in the file."""
    columns: list[Column]
    named: bool
    separator: str | None = None
    lengths: np.ndarray | None = None
    """How many cells each row of a text file has."""
    notes: list[str] = field(default_factory=list)
    """What to warn of once the file has been accepted."""
    lettered: bool = False
    """Whether columns go by letters, as in a workbook."""
    titles: list[Row] = field(default_factory=list)

    def at(self, index: int, column: Column) -> str:
        """The place of a cell, for a message."""
        label = letters(column.position) if self.lettered else column.position + 1
        return f"{self.place}, row {self.rows[index]}, column {label}" + (f" ({column.name})" if column.name else "")

    def fault(self, index: int, column: Column, problem: str) -> FlowsheetError:
        return FlowsheetError(f"{self.at(index, column)}: {problem}")


def locate(path: str | PathLike[str]) -> tuple[Path, str]:
    """The file, and its kind by its first bytes: "workbook", "matlab" or "text"."""
    if not isinstance(path, str | PathLike):
        raise FlowsheetError(f"Expected the path of a file, not a {type(path).__name__}.")
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            others = [other.name for other in islice(file.parent.glob("*.*"), 1000)]
            problem = "is not a file." if file.exists() else f"does not exist. {hint(file.name, others)}"
            raise FlowsheetError(f"{file} {problem}")
        limits.check_size(file, file.stat().st_size, limits.FILE_BYTES, "bytes")
        with file.open("rb") as stream:
            start = stream.read(16)
    except (OSError, ValueError, RuntimeError) as error:
        raise FlowsheetError(f"{quoted(str(path))} cannot be opened: {getattr(error, 'strerror', error)}.") from None
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise FlowsheetError(f"{file} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        return file, "workbook"
    matlab = re.match(rb"MATLAB \d\.\d MAT", start) or (file.suffix.lower() == ".mat" and b"\0" in start)
    return file, "matlab" if matlab else "text"


def read_table(path: str | PathLike[str], sheet: str | None, encoding: str | None) -> Table:
    """The table in a file of any kind."""
    file, kind = locate(path)
    if kind == "matlab":
        names, arrays = read_matlab(file, sheet)
        headings = [split_heading(name) for name in names or [""] * len(arrays)]
        columns = [Column(i, array, *headings[i]) for i, array in enumerate(arrays)]
        return Table(str(file), np.arange(1, len(arrays[0]) + 1), columns, names is not None)
    sheets = (
        read_workbook(file, sheet) if kind == "workbook" else [read_text(file, encoding, sheet, separator_of_numbers)]
    )
    found = []
    for page in sheets:
        head = [(number, [plain(cell).strip() for cell in cells]) for number, cells in islice(page.rows, _HEAD)]
        limits.check_size(file, max((len(cells) for _, cells in head), default=0), limits.COLUMNS, "columns")
        if layout := find_layout(page, head):
            found.append((page, head, layout))
    if not found:
        raise FlowsheetError(f"{file} holds no rows of numbers. Expected a column of times, and columns of values.")
    timed = [entry for entry in found if any(is_time(name) for name, _ in entry[2].headings or [])]
    page, head, layout = (timed or found)[0]
    if others := [other.place.rpartition(", sheet ")[2] for other, _, _ in timed or found if other is not page]:
        warn(f"{page.place} was read, but not {listing(others)}. Choose a sheet with sheet= (--sheet).")
    table = _gather(file, page, chain(head[layout.start :], page.rows), layout, head[layout.start][1])
    table.titles = [row for row in [*head[: layout.start], *page.remarks] if row[1] not in layout.header]
    return table


def _gather(file: Path, sheet: Sheet, rows: Iterable[Row], layout: Layout, first: list[str]) -> Table:
    headings = list(layout.headings or [])
    if sheet.separator == " " and len(headings) == layout.width - 1:
        # One name stands over a date and its clock time.
        for i in [i for i in range(1, len(first)) if is_date(first[i - 1]) and is_clock(first[i])][:1]:
            headings.insert(i, Heading(""))
    notes = [
        f"{sheet.place}, row {row} holds neither data nor known units, and was left out." for row in layout.skipped
    ]
    rows = _without_footer((row for row in rows if row[1] not in layout.header), sheet, notes)
    parts: list[list[str]] = [[] for _ in headings]
    numbers, lengths, count = [], [], 0
    while block := list(islice(rows, _BLOCK)):
        places, cells = zip(*block, strict=True)
        sizes = list(map(len, cells))
        width = max(*sizes, len(parts))
        limits.check_size(file, width, limits.COLUMNS, "columns")
        limits.check_size(file, width * (count + len(block)), limits.CELLS, "cells")
        parts += [["\n" * (count - 1)] if count else [] for _ in range(width - len(parts))]
        padded = cells if min(sizes) == width else [row + [""] * (width - len(row)) for row in cells]
        for part, column in zip(parts, zip(*padded, strict=True), strict=True):
            part.append(_lines(column))
        numbers.append(np.array(places))
        lengths.append(np.array(sizes, dtype=np.int32))
        count += len(block)
    if not count:
        raise FlowsheetError(f"{sheet.place} holds no rows of numbers below its header.")
    headings += [Heading("")] * (len(parts) - len(headings))
    columns = [Column(i, "\n".join(parts.pop(0)), *heading) for i, heading in enumerate(headings)]
    table = Table(sheet.place, np.concatenate(numbers), columns, bool(layout.headings), sheet.separator, notes=notes)
    table.lettered = sheet.separator is None
    if sheet.separator is not None:
        table.lengths = np.concatenate(lengths)
        _check_long_rows(table, table.lengths)
    return table


def _lines(cells: Sequence[str]) -> str:
    text = "\n".join(cells)
    if text.count("\n") >= len(cells):
        text = "\n".join(cell.replace("\n", " ") for cell in cells)
    text = plain(text)
    return "\n".join(map(str.strip, text.split("\n"))) if " " in text or "\t" in text else text


def _without_footer(rows: Iterable[Row], sheet: Sheet, notes: list[str]) -> Iterator[Row]:
    """Drop totals and closing words below the last row of data. Anywhere else they stay, to be refused."""
    held: list[Row] = []
    for row in rows:
        cells = row[1]
        if not cells[0][:1].isdigit():
            filled = [text for cell in cells if (text := plain(cell).strip())]
            dated = any(map(is_date, filled))
            label = filled[0] if filled else ""
            closing = label.lower().startswith(("export", "print", "page", "generated", "created"))
            if closing or (_SUMMARY.match(label) and not dated) or not re.search(r"\d", "".join(filled)):
                held.append(row)
                continue
        if held:
            yield from held
            held = []
        yield row
    if held:
        labels = [f"row {number} ({quoted(plain(' '.join(cells)).strip())})" for number, cells in held]
        notes.append(f"{sheet.place}: left out below the data: {listing(labels, 4)}.")


def _check_long_rows(table: Table, lengths: np.ndarray) -> None:
    """Where the separator can also stand inside a number, one cell too many shifts all that follow it."""
    usual = int(np.bincount(lengths).argmax())
    width = max((column.position + 1 for column in table.columns if column.name), default=usual)
    wrong = (lengths > max(usual, width)) & (table.separator in (",", " "))
    for column in table.columns[width:]:
        if column.sample():
            wrong |= [is_number(cell) for cell in str(column.content).split("\n")]
    if wrong.any():
        index = int(wrong.argmax())
        cause = {",": "A decimal comma or thousands mark needs quotes here", " ": "A cell cannot hold a blank here"}
        raise table.fault(
            index,
            table.columns[width],
            f"the row has {lengths[index]} cells, but the table has {width} columns. "
            f"{cause.get(table.separator or '', 'Name the column, or remove the cell')}.",
        )


def check_short_rows(table: Table, used: Iterable[Column]) -> None:
    """A row that ends early has lost a cell, and nothing tells which."""
    last = max(used, key=lambda column: column.position)
    if table.lengths is not None and (short := table.lengths <= last.position).any():
        index = int(short.argmax())
        raise table.fault(
            index,
            table.columns[table.lengths[index]],
            f"the row ends after {table.lengths[index]} of {last.position + 1} cells. Complete it, or remove it.",
        )


def rename(table: Table, given: Columns) -> list[Column]:
    """The columns under the names that the user gave, without those that the user left out."""
    if isinstance(given, str):
        items = [item.strip() for item in given.split(",")]
        pairs = [item.rpartition("=") for item in items]
        given = {old.strip(): new.strip() for old, _, new in pairs} if all("=" in item for item in items) else items
    names: dict[Column, str | None] = {}
    if isinstance(given, Mapping):
        for old, new in given.items():
            names[find(table, old)] = new
    else:
        names = _by_position(table, list(given))
    kept = []
    for column in table.columns:
        new = names.get(column, column.name)
        if column in names and new in (None, "", "-", "_"):
            continue
        if column in names:
            name, unit = split_heading(str(new))
            column.name, column.unit = name, unit or column.unit
        kept.append(column)
    table.named = True
    return kept


def find(table: Table, name: str) -> Column:
    """The column that the user means by a name."""
    known = {column.name: column for column in reversed(table.columns) if column.name}
    found = matches(str(name), known) or matches(split_heading(str(name)).name, known)
    if len(found) != 1:
        raise FlowsheetError(f"{table.place} has no column {name!r}. {hint(name, reversed(known))}")
    return known[found[0]]


def _by_position(table: Table, names: list[str | None]) -> dict[Column, str | None]:
    columns = list(table.columns)
    while columns and not columns[-1].name and isinstance(columns[-1].content, str) and not columns[-1].sample():
        columns.pop()
    if len(names) < len(columns) and len(columns) > 1 and columns[0].holds_dates() and columns[1].holds_clocks():
        del columns[1]
    if len(names) == len(columns) - 1 and not any(is_time(split_heading(str(name)).name) for name in names):
        names = ["time", *names]
    if len(names) > len(columns):
        raise FlowsheetError(f"{table.place} has {len(columns)} columns, but columns= (--columns) names {len(names)}.")
    if rest := columns[len(names) :]:
        table.notes.append(
            f"{table.place} has {len(columns)} columns, but columns= (--columns) names {len(names)}. "
            f"Not used: {listing(rest)}. Write '-' for each column that is to be left out."
        )
    return dict(zip(columns, [*names, *[None] * len(rest)], strict=True))
