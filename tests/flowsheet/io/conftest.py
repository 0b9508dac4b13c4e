import openpyxl
import pytest

import flowsheet as fs
from flowsheet.errors import collected_warnings


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as they are, and give the path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Save rows as the sheets of a workbook, and give its path."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "lab.xlsx")
        return tmp_path / "lab.xlsx"

    return save


@pytest.fixture
def read():
    """Read a series, and give its warnings as one text beside it."""

    def noted(path, **options):
        with collected_warnings() as notes:
            return fs.read_series(path, **options), "\n".join(notes)

    return noted
