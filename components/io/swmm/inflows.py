"""The pollutants of a SWMM file as a medium, and its inflows as influents."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import flowsheet as fs
from components.influent.sources import Influent
from components.io.swmm.file import InputFile, Line
from components.io.swmm.series import Direct, patterned, time_series
from components.media.simple import Tracer

_UNITS = {"MG/L": "g/m3", "UG/L": "mg/m3", "#/L": "1/L"}
_CARRIER = 0.001
"""The m3/d of water that bring in a mass which SWMM adds without any."""


class Pollutants(fs.Medium):
    """Dissolved pollutants, each of which decays at first order."""

    def processes(self, c: Any) -> Iterator[fs.Process]:
        for name in self.species:
            yield fs.Process(f"decay of {name}", getattr(self, f"decay_{name}") * c[name], {name: -1})


@dataclass(frozen=True)
class Pollutant:
    """The species that a pollutant is, and how many of its units make one of the file's."""

    species: str
    factor: float
    dry_weather: float
    start: float


def read_pollutants(file: InputFile, given: fs.Medium | None) -> tuple[fs.Medium, dict[str, Pollutant]]:
    """The network's medium, and each pollutant by its name in capitals."""
    lines, found = file.named("POLLUTANTS"), {}
    medium = given or (Pollutants() if lines else Tracer())
    for key, line in lines.items():
        element = line.element(numbers=(2, 3, 4, 5, 8, 9, 10), keywords=(1,))
        if element.unit not in _UNITS:
            raise line.fault(f"{element.unit!r} is none of {', '.join(_UNITS)}.")
        name, unit = re.sub(r"^(?=[\d_])", "P", re.sub(r"\W", "_", line.name)), _UNITS[element.unit]
        name = next((species for species in given.species if species.upper() == key), name) if given else name
        with line.blamed():
            if given is None:
                medium.declare(name, fs.Species(unit, line.name))
                medium.declare(f"decay_{name}", fs.Parameter(element.decay, "1/d", f"Decay rate of {line.name}"))
            elif element.decay:
                file.unsupported(line, "a decay beside the processes of the medium given")
            medium.index(name)
            factor = fs.magnitude(f"1 {unit}", medium.species[name].unit, name)
        found[key] = Pollutant(name, factor, element.c_dwf * factor, element.c_init * factor)
    return medium, found


def read_inflows(file: InputFile, pollutants: dict[str, Pollutant]) -> Iterator[tuple[str, Line, Influent]]:
    """Each source of water or mass: its kind (dwf, inflow or mass), a line that names its node, and the unit."""
    values: dict[tuple[str, str], dict[str | None, Any]] = defaultdict(dict)
    first: dict[tuple[str, str], Line] = {}
    seen: dict[tuple[str, ...], Line] = {}
    for line in file.sections["DWF"] + file.sections["INFLOWS"]:
        node, constituent = line.name.upper(), line.word(1).upper()
        if (earlier := seen.setdefault((line.section, node, constituent), line)) is not line:
            raise line.fault(f"line {earlier.number} gives its {line.word(1)} too. Keep one.")
        pollutant = pollutants.get(constituent)
        if pollutant is None and constituent != "FLOW":
            raise line.fault(f"[POLLUTANTS] has no {line.word(1)!r}. Add it, or correct the name.")
        kind, value = (_dry_weather if line.section == "DWF" else _direct)(file, line, pollutant)
        values[kind, node][pollutant.species if pollutant else None] = value
        first.setdefault((kind, node), line)
    usual = {pollutant.species: pollutant.dry_weather for pollutant in pollutants.values()}
    for (kind, node), given in values.items():
        flow = given.pop(None, _CARRIER if kind == "mass" else 0.0)
        yield kind, first[kind, node], Influent(flow, (usual if kind == "dwf" else {}) | given)


def _dry_weather(file: InputFile, line: Line, pollutant: Pollutant | None) -> tuple[str, Any]:
    base = line.element(numbers=(2,)).base_value * (pollutant.factor if pollutant else file.flow)
    _refuse_negative(line, base)
    return "dwf", patterned(file, base, line.words[3:], line)


def _direct(file: InputFile, line: Line, pollutant: Pollutant | None) -> tuple[str, Any]:
    name, element = line.word(2), line.element(numbers=(4, 5, 6), keywords=(3,))
    kind, factor = "inflow", pollutant.factor if pollutant else file.flow
    if pollutant and element.kind == "MASS":
        # The factor leads to mass per second, in the mass unit of a concentration per litre.
        kind, factor = "mass", factor * element.mass_unit_factor * 86.4 / _CARRIER
    elif pollutant and len(line.words) > 3 and not element.kind.startswith("CONCEN"):
        raise line.fault(f"{line.word(3)!r} is neither CONCEN nor MASS.")
    _refuse_negative(line, element.base_value * factor)
    baseline = patterned(file, element.base_value * factor, line.words[7:], line)
    if not name:
        return kind, baseline
    series = time_series(file, name, line) * element.scale_factor * factor
    _refuse_negative(line, series.min())
    return kind, Direct(series, baseline)


def _refuse_negative(line: Line, value: float) -> None:
    if value < 0:
        raise line.fault(f"its {line.word(1)} is negative, and nothing can be drawn off here. Correct the values.")
