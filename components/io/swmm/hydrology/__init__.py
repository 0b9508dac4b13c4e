"""The sections of a SWMM file that turn rain into inflow."""

import flowsheet as fs
from components.io.swmm.file import InputFile
from components.io.swmm.lines import parse_number
from components.io.swmm.site import Site

__all__ = ["add_hydrology", "read_evaporation"]


def read_evaporation(file: InputFile) -> float | fs.Signal | None:
    """Refuse evaporation, unless it is zero."""
    for line in file.sections["EVAPORATION"]:
        rates = [rate for rate in map(parse_number, line.words) if rate is not None]
        if line.key() not in ("DRY_ONLY", "RECOVERY") and (any(rates) or not rates):
            file.unsupported(line)
    return None


def add_hydrology(site: Site) -> None:
    """Refuse subcatchments, infiltration into the sewer, and treatment."""
    for section in ("SUBCATCHMENTS", "RDII", "TREATMENT"):
        for line in site.file.sections[section]:
            site.file.unsupported(line)
