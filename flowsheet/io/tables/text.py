"""Rows from text files: their encoding, separator, quotes and comments, and Modelica's text tables."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from flowsheet.errors import FlowsheetError, hint, listing
from flowsheet.io import limits
from flowsheet.io.tables.cells import Row, Sheet, is_value, plain

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_HEAD = 300
# A spreadsheet's errors (#N/A, #REF!, ##### for a narrow column) begin like comments, but stand for damaged cells.
_COMMENT = re.compile(r"\s*(?:#(?!N/?[AV]\b|[A-Z/0]+[!?]|#{3,}[,;\t ]+[-\d])#*|%(?![,;\t])|//|!|```)")
_TRAILING_COMMENT = re.compile(r"(?<=\d)[ \t]+#[ \t][^,;\t\"]*$")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: +[AP]M\b)?)')
_DECLARATION = re.compile(r"\s*(?:double|float)\s+(\w+)\s*\(\s*(\d{1,12})\s*,\s*(\d{1,12})\s*\)\s*(?:#(.*))?\s*$")

Sample = dict[str, list[list[str]]]
"""The first rows of a file, as each possible separator splits them."""


def read_text(path: Path, encoding: str | None, table: str | None, choose: Callable[[Sample], str]) -> Sheet:
    """The rows of a text file, split at the separator that `choose` picks."""
    lines = _lines(path, encoding)
    head = list(islice(lines, _HEAD))
    if any(_DECLARATION.match(line) for line in head):
        return _modelica_table(path, encoding, table)
    if table is not None:
        raise FlowsheetError(f"{path} is plain text, so it has no sheet {table!r}. Leave out sheet= (--sheet).")
    remarks = {n: line[match.end() :] for n, line in enumerate(head, 1) if (match := _COMMENT.match(line))}
    if head and (stated := re.match(r'"?sep=([,;|\t])"?[,;\s]*$', head[0], re.IGNORECASE)):
        separator, head[0] = stated[1], "\n"
    else:
        sample = [line for n, line in enumerate(head, 1) if n not in remarks and line.strip()]
        separator = choose({mark: [_split(line, mark) for line in sample[-40:]] for mark in "\t;| ,"})
    rows = _rows(path, _without_comments(chain(head, lines)), separator)
    return Sheet(str(path), rows, separator, [(n, _split(line, separator)) for n, line in remarks.items()])


def separator_of_numbers(sample: Sample) -> str:
    """The separator that leaves the most digits in cells that are whole numbers or dates."""
    # Titles hold numbers too, but seldom begin with one.
    lines = [i for i, row in enumerate(sample[" "]) if re.match(r'[-+.,;|"]*\d', "".join(row[:1]))]
    top = max(lines[0] - 1, 0) if lines else 0
    for mark in "\t;" if lines else "":
        rows = [sample[mark][i] for i in (top, *lines)]
        if all(len(row) == len(rows[0]) and sum(map(bool, row)) > 1 and not row[0].endswith(",") for row in rows):
            return mark
    digits = {}
    for mark, rows in sample.items():
        cells = [cell for i in lines or range(len(rows)) if len(rows[i]) > 1 for cell in rows[i][:50]]
        digits[mark] = sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))
    if not any(digits.values()):
        return separator_of_words(sample)
    fitting = [mark for mark in sample if digits[mark] >= 0.6 * max(digits.values())]
    if fitting[0] not in " ,":
        return fitting[0]
    # Blanks and commas also stand inside cells, so the one that gives the more even table decides.
    evenness = {mark: max(Counter(map(len, sample[mark][top:])).values()) for mark in fitting}
    return max(fitting, key=lambda mark: (evenness[mark], digits[mark], mark == ","))


def separator_of_words(sample: Sample) -> str:
    """The separator, other than a blank, that occurs most."""
    return max(",\t;|", key=lambda mark: sum(len(row) - 1 for row in sample[mark]))


def _encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is not None:
        return given
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50:
        raise FlowsheetError(f"{path} is not a table of text, an xlsx workbook or a MATLAB file. Export it as CSV.")
    return "utf-8"


def _lines(path: Path, given: str | None) -> Iterator[str]:
    encoding = _encoding(path, given)
    try:
        with path.open(encoding=encoding, errors="surrogateescape") as file:
            while line := file.readline(limits.LINE_CHARACTERS + 1):
                if len(line) > limits.LINE_CHARACTERS:
                    limits.check_size(path, len(line), limits.LINE_CHARACTERS, "characters in one line")
                yield line
    except (LookupError, UnicodeError):
        raise FlowsheetError(
            f"{path} cannot be read as {encoding!r}. It is cut short, or needs another encoding= (--encoding)."
        ) from None


def _without_comments(lines: Iterable[str]) -> Iterator[str]:
    """Comments become empty lines, so that rows keep their numbers."""
    for line in lines:
        if not line[0].isdigit() and (_COMMENT.match(line) or line[0] == "\x1a"):
            yield "\n"
        else:
            yield _TRAILING_COMMENT.sub("", line) if "#" in line else line


def _words(line: str) -> list[str]:
    """Split at blanks, but keep together what is quoted, and a clock time with its AM or PM."""
    if '"' not in line and "M" not in line:
        return line.split()
    return [inside or word for inside, word in _WORD.findall(line)]


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = _words(line) if separator == " " else next(_reader(io.StringIO(line), separator), [])
    except csv.Error:
        cells = [line]
    return [plain(cell).strip() for cell in cells]


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(path: Path, lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from ((number, cells) for number, line in enumerate(lines, 1) if (cells := _words(line)))
        return
    reader, number = _reader(lines, separator), 1
    try:
        for cells in reader:
            if reader.line_num > number:
                if any(_holds_a_row(cell, separator) for cell in cells):
                    raise csv.Error
                cells = [cell.replace("\n", " ") for cell in cells]
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise FlowsheetError(
            f'{path}, row {number}: a quotation mark (") is not closed, and takes in the rows below it. Remove it.'
        ) from None


def _holds_a_row(cell: str, separator: str) -> bool:
    """Whether a cell of several lines is no remark with a line break, but has swallowed data."""
    rows = [_split(line, separator) for line in cell.split("\n")[1:_HEAD]]
    return any(len(row) > 1 and any(map(is_value, row)) for row in rows)


def _modelica_table(path: Path, encoding: str | None, name: str | None) -> Sheet:
    found = {
        match[1]: (number, match)
        for number, line in enumerate(_lines(path, encoding), 1)
        if "(" in line and (match := _DECLARATION.match(line))
    }
    if name is None and len(found) > 1:
        raise FlowsheetError(f"{path} holds the tables {listing(found)}. Choose one with sheet= (--sheet).")
    if name is not None and name not in found:
        raise FlowsheetError(f"{path} has no table {name!r}. {hint(name, found)}")
    start, declaration = found[name or next(iter(found))]
    height, width, remark = int(declaration[2]), int(declaration[3]), (declaration[4] or "").split()

    def rows() -> Iterator[Row]:
        count = 0
        for number, line in islice(enumerate(_lines(path, encoding), 1), start, None):
            if "(" in line and _DECLARATION.match(line):
                break
            if cells := line.partition("#")[0].replace(",", " ").replace(";", " ").split():
                if len(cells) != width:
                    raise FlowsheetError(
                        f"{path}, row {number}: {len(cells)} numbers, but row {start} declares {width} columns."
                    )
                count += 1
                yield number, cells
        if count != height:
            raise FlowsheetError(f"{path}, row {start} declares {height} rows, but {count} follow. Correct either.")

    # The format allows only decimal points, as in a file with commas between its cells.
    return Sheet(str(path), rows(), ",", [(start, remark[-width:])])
