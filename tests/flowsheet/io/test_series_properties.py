"""Seeded random files end only in the right numbers or in a FlowsheetError."""

import contextlib
import datetime
import random
import warnings

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import flowsheet as fs

FORMS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d.%m.%Y %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%y %I:%M %p",
    "%d-%b-%Y %H:%M",
]
TITLES = ["Influent", "Plant 7, line 2; inlet", "", "# export 1.2", "Exported: 2024-05-01 10:00", "Kläranlage Süd"]
JUNK = ["Bad", "<5", "1.2.3", "12..5", "#DIV/0!", "1e", "--5", "5-", "ca. 30", "0x1F", "inf", "2 3", "1O"]


class Export:
    """A random table, and a random way to write it."""

    def __init__(self, rng):
        self.rng = rng
        rows, self.names = rng.choice([1, 2, 3, 8, 30]), ["flow", "S_NH", "X_S", "C"][: rng.randint(1, 4)]
        minutes = rng.choice([15, 360, 1440])
        self.days = np.arange(rows) * minutes / 1440
        self.separator = rng.choice(",;\t |")
        self.mark = rng.choice(".,")
        self.thousands = rng.choice(["", "", "", "\xa0", "'", "," if self.mark == "." else "."])
        if self.separator == "," and self.thousands == ".":
            self.thousands = ""  # Between commas, a point is a decimal one.
        digits, sizes = ([rng.choice(choices) for _ in self.names] for choices in ([0, 1, 2, 3, 5], [1, 50, 1000, 3e4]))
        self.values = np.array(
            [[round(size * rng.uniform(0.5, 2), n) for size, n in zip(sizes, digits, strict=True)] for _ in self.days]
        )
        start, form = (
            datetime.datetime(2024, rng.choice([1, 2, 6]), rng.randint(1, 28)),
            rng.choice([*FORMS, None, None]),
        )
        times = [
            f"{start + datetime.timedelta(days=day):{form}}" if form else repr(day * 24).replace(".", self.mark)
            for day in self.days.tolist()
        ]
        marks = str.maketrans({",": self.thousands, ".": self.mark})
        self.cells = [
            [time, *(f"{value:,.{n}f}".translate(marks) for value, n in zip(row, digits, strict=True))]
            for time, row in zip(times, self.values, strict=True)
        ]
        self.header = ["date" if form else "time [h]", *self.names]
        self.plain = not self.thousands and 3 not in digits and "/" not in (form or "")

    def content(self):
        rng = self.rng
        quote = rng.random() < 0.2
        lines = [
            self.separator.join(f'"{c}"' if quote or self.separator in c.replace("\xa0", " ") else c for c in row)
            for row in [self.header, *self.cells]
        ]
        for _ in range(rng.randint(0, 2)):
            lines.insert(rng.randint(0, len(lines)), rng.choice(["", "  ", "# checked, 2 pumps"]))
        text = rng.choice(["\n", "\r\n", "\r"]).join([*rng.sample(TITLES, rng.randint(0, 2)), *lines, ""])
        return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def read(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fs.FlowsheetWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return fs.read_series(path, **options), [str(warning.message) for warning in caught]


@pytest.mark.parametrize("seed", range(3))
def test_any_export_is_right_or_truly_ambiguous(write, seed):
    rng = random.Random(seed)
    for _ in range(200):
        export = Export(rng)
        content = export.content()
        try:
            frame, notes = read(write(content))
        except fs.FlowsheetError as error:
            assert not export.plain and " may " in str(error), (content, error)
            continue
        assert frame.columns.tolist() == export.names, content
        assert not notes or (not export.plain and " may be " in notes[0]), content
        assert np.array_equal(frame, export.values), content
        assert np.allclose(frame.index, export.days, rtol=1e-12, atol=0), content


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_cell_never_passes_in_silence(write, seed):
    rng = random.Random(seed)
    for _ in range(200):
        export = Export(rng)
        row, column = rng.choice(export.cells), rng.randrange(len(export.header))
        row[column : column + 1] = rng.choice([[rng.choice(JUNK)], [], [row[column], "5"]])
        content = export.content()
        with contextlib.suppress(fs.FlowsheetError):
            assert read(write(content))[1], content


@pytest.mark.parametrize("kind", ["text", "workbook", "matlab"])
def test_mangled_bytes_raise_nothing_else(write, tmp_path, kind):
    rng = random.Random(0)
    book = openpyxl.Workbook()
    for row in (["time", "C"], [0, 1.5], [1, 2.5]):
        book.active.append(row)
    book.save(tmp_path / "workbook")
    savemat(tmp_path / "matlab", {"t": np.arange(5.0), "C": np.ones(5)}, appendmat=False, do_compression=True)
    for _ in range(500 if kind == "text" else 60):
        content = bytearray(Export(rng).content() if kind == "text" else (tmp_path / kind).read_bytes())
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(
                [b"", rng.randbytes(1), *b'" , ; \n : - # ['.split(b" ")]
            )
        with contextlib.suppress(fs.FlowsheetError):
            frame, _ = read(write(bytes(content)))
            assert np.isfinite(frame.to_numpy()).all() and (np.diff(frame.index) > 0).all(), content
