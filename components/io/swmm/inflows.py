"""The dry-weather and direct inflows of a SWMM file."""

from collections import defaultdict
from collections.abc import Iterator

import flowsheet as fs
from components.influent.sources import Influent
from components.io.swmm.file import InputFile
from components.io.swmm.lines import Line
from components.io.swmm.pollutants import Pollutant
from components.io.swmm.series import Direct, add_up, patterned, time_series

_CARRIER = 0.001
"""The m3/d of water that bring in a mass which SWMM adds without any."""


def read_inflows(file: InputFile, pollutants: dict[str, Pollutant]) -> Iterator[tuple[str, Line, Influent]]:
    """Each source of water or mass: its kind (dwf, inflow or mass), a line that names its node, and the unit."""
    groups = defaultdict[tuple[str, str], dict[str, Line]](dict)
    for line in file.sections["DWF"] + file.sections["INFLOWS"]:
        if line.key(1) not in pollutants and line.key(1) != "FLOW":
            raise line.fault(f"[POLLUTANTS] has no {line.word(1)!r}. Add it, or correct the name.")
        mass = line.section != "DWF" and line.key(1) in pollutants and line.keyword(3, ("CONCEN", "MASS"), "") == "MASS"
        groups["dwf" if line.section == "DWF" else "mass" if mass else "inflow", line.key()][line.key(1)] = line
    for (kind, _), lines in groups.items():
        terms = defaultdict[str, list[float | fs.Signal]](list)
        for key, pollutant in pollutants.items():
            for species, share in pollutant.shares.items():
                if key in lines:
                    factor = lines[key].value(4, 1.0) * 86.4 / _CARRIER if kind == "mass" else 1.0
                    terms[species].append(_value(file, lines[key], share * factor))
                elif kind == "dwf":
                    terms[species].append(share * pollutant.dry_weather)
        flow = _value(file, lines["FLOW"], file.flow) if "FLOW" in lines else _CARRIER if kind == "mass" else 0.0
        yield kind, next(iter(lines.values())), Influent(flow, {name: add_up(each) for name, each in terms.items()})


def _value(file: InputFile, line: Line, factor: float) -> float | fs.Signal:
    if line.section == "DWF":
        _refuse_negative(line, line.value(2))
        return patterned(file, line.value(2) * factor, line.words[3:7], line)
    _refuse_negative(line, line.value(6, 0.0))
    baseline = patterned(file, line.value(6, 0.0) * factor, line.words[7:8], line)
    if not line.word(2):
        return baseline
    series = time_series(file, line.word(2), line) * line.value(5, 1.0) * factor
    _refuse_negative(line, series.min())
    return Direct(series, baseline)


def _refuse_negative(line: Line, value: float) -> None:
    if value < 0:
        raise line.fault(f"its {line.word(1)} is negative, and nothing can be drawn off here. Correct the values.")
