"""The lines of a SWMM input file, as the objects of swmm-api, each with its place for a message."""

import codecs
import contextlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import flowsheet as fs

_FOOT, _GALLON = 0.3048, 0.003785411784
_UNITS = {
    "CFS": (_FOOT**3 * 86400, _FOOT),
    "GPM": (_GALLON * 1440, _FOOT),
    "MGD": (_GALLON * 1e6, _FOOT),
    "CMS": (86400.0, 1.0),
    "LPS": (86.4, 1.0),
    "MLD": (1000.0, 1.0),
}
"""For each FLOW_UNITS, the m3/d in a unit of flow and the m in a unit of length."""

_READ = "OPTIONS JUNCTIONS OUTFALLS CONDUITS XSECTIONS LOSSES INFLOWS DWF PATTERNS TIMESERIES CURVES POLLUTANTS"
_IDLE = """TITLE REPORT TAGS MAP COORDINATES VERTICES POLYGONS SYMBOLS LABELS BACKDROP PROFILES EVAPORATION FILES
    RAINGAGES TEMPERATURE ADJUSTMENTS SUBAREAS INFILTRATION LID_CONTROLS LID_USAGE AQUIFERS GROUNDWATER GWF SNOWPACKS
    LANDUSES COVERAGES LOADINGS BUILDUP WASHOFF HYDROGRAPHS TRANSECTS STREETS INLETS"""
"""Sections that only draw the network, or that act only through an element which is refused."""
_REFUSED = "SUBCATCHMENTS STORAGE DIVIDERS PUMPS ORIFICES WEIRS OUTLETS CONTROLS RDII TREATMENT INLET_USAGE EVENTS"

_WORD = re.compile(r'"([^"]*)"?|([^\s"]\S*)')
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?")
_CLOCK = re.compile(r"(\d+):([0-5]?\d)(?::([0-5]?\d))?")


@dataclass(frozen=True)
class Line:
    """One line of a section, in words."""

    path: Path
    number: int
    section: str
    words: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.words[0]

    def fault(self, problem: str) -> fs.FlowsheetError:
        return fs.FlowsheetError(f"{self.path}, line {self.number}: [{self.section}] {self.name}: {problem}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Trace to this line what a unit refuses."""
        try:
            yield
        except fs.FlowsheetError as error:
            raise self.fault(str(error)) from None

    def word(self, place: int) -> str:
        if place >= len(self.words):
            raise self.fault(f"the line ends too soon, after {self.words[-1]!r}. Complete it.")
        return self.words[place]

    def value(self, place: int) -> float:
        if not _NUMBER.fullmatch(word := self.word(place)):
            raise self.fault(f"{word!r} is not a number. Write numbers as in 1234.5.")
        return float(word)

    def days(self, place: int) -> float:
        """A time of day or a span, written as decimal hours or as hours:minutes:seconds."""
        if clock := _CLOCK.fullmatch(word := self.word(place)):
            return sum(int(part or 0) / size for part, size in zip(clock.groups(), (24, 1440, 86400), strict=True))
        if not _NUMBER.fullmatch(word):
            raise self.fault(f"{word!r} is not a time. Write it as 1:30 or as 1.5.")
        return float(word) / 24

    def date(self, place: int) -> pd.Timestamp:
        word = self.word(place)
        parts = re.fullmatch(r"(\d\d?|[A-Za-z]{3})[-/](\d\d?)[-/](\d{4})", word)
        months = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
        try:
            month, day, year = parts.groups() if parts else ("", "", "")
            return pd.Timestamp(int(year), int(month) if month.isdigit() else months.index(month.upper()) + 1, int(day))
        except ValueError:
            raise self.fault(f"{word!r} is not a date. Write it as month/day/year, such as 12/31/2024.") from None

    def element(self, numbers: Iterable[int] = (), keywords: Iterable[int] = ()) -> Any:
        """The line as swmm-api reads it. The places of `numbers` are checked first, and `keywords` take any case."""
        from swmm_api.input_file.section_types import SECTION_TYPES

        for place in numbers:
            if place < len(self.words) and self.words[place] != "*":
                self.value(place)
        words = [word.upper() if place in keywords else word for place, word in enumerate(self.words)]
        try:
            return SECTION_TYPES[self.section].from_inp_line(*words)
        except TypeError:
            raise self.fault(f"SWMM has no line of the form {' '.join(self.words)!r}. Check its columns.") from None


class InputFile:
    """A file's lines by section, its units and its calendar. As in SWMM, names and keywords take any case."""

    def __init__(self, path: Path, encoding: str | None, ignore: Iterable[str]) -> None:
        try:
            import swmm_api  # noqa: F401
        except ImportError:
            raise fs.FlowsheetError("Reading SWMM files needs the extra 'swmm', or: pip install swmm-api") from None
        self.path, self.sections = path, defaultdict[str, list[Line]](list)
        self._unsupported: dict[str, list[str]] = defaultdict(list)
        self._vital = False
        self._ignored = {_section(name, "ignore") for name in ignore}
        self._by_name = defaultdict[tuple[str, str], list[Line]](list)
        for line in _lines(path, _decoded(path, encoding)):
            self.sections[line.section].append(line)
            self._by_name[line.section, line.name.upper()].append(line)
        self.options = {line.name.upper(): line for line in self.sections["OPTIONS"]}
        self.flow, self.length = _UNITS[self.option("FLOW_UNITS", _UNITS)]
        self.origin = self._moment("START", pd.Timestamp(2004, 1, 1))
        self._note_unsupported()

    def option(self, name: str, choices: Iterable[str]) -> str:
        """One of `choices`, whose first is SWMM's default."""
        allowed, line = list(choices), self.options.get(name)
        if line is not None and line.word(1).upper() not in allowed:
            raise line.fault(f"{line.word(1)!r} is none of {', '.join(allowed)}.")
        return allowed[0] if line is None else line.word(1).upper()

    def _moment(self, which: str, default: pd.Timestamp) -> pd.Timestamp:
        date, time = (self.options.get(f"{which}_{part}") for part in ("DATE", "TIME"))
        return (date.date(1) if date else default) + pd.Timedelta(seconds=round(time.days(1) * 86400) if time else 0)

    def elapsed(self, moment: pd.Timestamp) -> float:
        """Days since the start of the file's run."""
        return (moment - self.origin).total_seconds() / 86400

    def period(self) -> tuple[float, float]:
        """The length of the file's run and its reporting step, in days."""
        line = self.options.get("REPORT_STEP")
        if line and line.days(1) < 1 / 86400:
            raise line.fault("it must be at least one second.")
        return self.elapsed(self._moment("END", self.origin.normalize())), line.days(1) if line else 1 / 96

    def named(self, *sections: str) -> dict[str, Line]:
        """The lines of sections that define each name once, by that name in capitals."""
        found: dict[str, Line] = {}
        for line in (line for section in sections for line in self.sections[section]):
            if (first := found.setdefault(line.name.upper(), line)) is not line:
                raise line.fault(f"line {first.number} has this name too. Keep one, or rename it.")
        return found

    def lines_of(self, section: str, name: str, user: Line) -> list[Line]:
        """The lines of the series, curve or pattern that `user` names."""
        if not (lines := self._by_name.get((section, name.upper()))):
            raise user.fault(f"[{section}] has no {name!r}. Add it, or correct the name.")
        return lines

    def unsupported(self, line: Line, what: str = "", *, vital: bool = False) -> None:
        """Note something that cannot be modelled, unless the user has let it go. What is `vital` cannot be let go."""
        self._vital |= vital
        if vital or line.section not in self._ignored:
            self._unsupported[line.section].append(f"{line.name} ({what + ', ' if what else ''}line {line.number})")

    def refuse_unsupported(self) -> None:
        """Name all that was noted, at once."""
        if self._unsupported:
            listed = [
                f"[{section}] {', '.join(items[:10])}" + (f" and {len(items) - 10} more" if len(items) > 10 else "")
                for section, items in self._unsupported.items()
            ]
            choice = "" if self._vital else f", or leave them out knowingly with ignore={list(self._unsupported)}"
            raise fs.FlowsheetError(
                f"{self.path} holds what cannot be modelled: {'; '.join(listed)}. Replace these in the file{choice}."
            )

    def _note_unsupported(self) -> None:
        for section in _REFUSED.split():
            for line in self.sections[section]:
                if section != "CONTROLS":
                    self.unsupported(line)
                elif line.name.upper() == "RULE":
                    self.unsupported(line, line.word(1))
        for line in self.sections["FILES"]:
            if line.name.upper() == "USE":
                self.unsupported(line, line.word(1))
        for line in self.sections["EVAPORATION"]:
            rates = [line.value(place) for place, word in enumerate(line.words) if _NUMBER.fullmatch(word)]
            if line.name.upper() not in ("DRY_ONLY", "RECOVERY") and (any(rates) or not rates):
                self.unsupported(line)


def _section(title: str, place: str) -> str:
    """SWMM knows a section by its first letters, so [JUNC] and [Polygons] are right too."""
    known, name = f"{_READ} {_IDLE} {_REFUSED}".split(), str(title).strip("[] ").upper()
    fitting = [each for each in known if each == name] or [each for each in known if each.startswith(name)]
    if not fitting or len(name) < 3:
        raise fs.FlowsheetError(f"{place}: SWMM 5 has no section [{name}]. Correct its name, or remove it.")
    return min(fitting, key=len)


def _decoded(path: Path, encoding: str | None) -> str:
    try:
        data = path.read_bytes()
        if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif encoding is None and b"\0" in data[:2]:
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        # A legacy code page does no harm in titles and comments. In a name, it is refused.
        return data.decode(encoding or "utf-8", errors="replace").replace("\ufeff", "").rstrip("\x1a")
    except OSError as error:
        raise fs.FlowsheetError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (LookupError, TypeError):
        raise fs.FlowsheetError(f"There is no encoding {encoding!r}. Give one such as 'cp1252'.") from None


def _lines(path: Path, text: str) -> Iterator[Line]:
    section = None
    for number, whole in enumerate(re.split(r"\r*\n|\r", text), 1):
        content = whole.partition(";")[0].strip()
        title = re.match(r"\[\s*(\w+)\s*\]", content)
        if title and (section != "TITLE" or title.end() == len(content)):
            section = _section(title[1], f"{path}, line {number}")
        elif content and section not in (None, "TITLE"):
            line = Line(path, number, str(section), tuple(a or b for a, b in _WORD.findall(content)))
            if "\ufffd" in content and section in _READ.split():
                raise line.fault("the text is not UTF-8. Give its encoding, such as encoding='cp1252'.")
            yield line
    if section is None:
        raise fs.FlowsheetError(f"{path} has no section such as [CONDUITS], so it is not a SWMM input file.")
