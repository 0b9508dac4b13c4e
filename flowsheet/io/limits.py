"""How much the readers take. Each limit is far above real use, and is checked before the work that it guards."""

from pathlib import Path

from flowsheet.errors import FlowsheetError

FILE_BYTES = 2_000_000_000
CELLS = 250_000_000
COLUMNS = 20_000
LINE_CHARACTERS = 1_000_000
MATRIX_CELLS = 250_000
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 50


def check_size(path: Path | str, amount: int, limit: int, what: str) -> None:
    """Refuse a file that holds more than the limit."""
    if amount > limit:
        raise FlowsheetError(f"{path} holds more than {limit:,} {what}, which is the limit. Export a part of it.")
