"""Tables that stand side by side, each with its own column of dates, as historians export several tags."""

from dataclasses import replace

import numpy as np

from flowsheet.io.spelling import words
from flowsheet.io.tables.numbers import holds_numbers
from flowsheet.io.tables.table import Column, Table


def find_blocks(columns: list[Column]) -> list[list[Column]]:
    """Return the columns in groups that each begin with dates under a like heading, or else as one group."""
    dated = [i for i, column in enumerate(columns) if column.holds_dates()]
    if len(dated) < 2 or len({tuple(words(columns[i].name)[-1:]) for i in dated}) > 1:
        return [columns]
    blocks = [columns[start:end] for start, end in zip([0, *dated[1:]], [*dated[1:], None], strict=True)]
    numbers = all(any(holds_numbers(column) for column in block if not column.holds_dates()) for block in blocks)
    return blocks if numbers and len({str(columns[i].content) for i in dated}) > 1 else [columns]


def table_of(table: Table, block: list[Column]) -> Table:
    """Return a block as a table of its own, without the rows in which it is empty. This cuts its columns down."""
    cells = [np.array(str(column.content).split("\n"), dtype=object) for column in block]
    filled = np.logical_or.reduce([each != "" for each in cells])
    for column, each in zip(block, cells, strict=True):
        column.content = "\n".join(each[filled])
    lengths = None if table.lengths is None else table.lengths[filled]
    return replace(table, rows=table.rows[filled], columns=block, lengths=lengths)
