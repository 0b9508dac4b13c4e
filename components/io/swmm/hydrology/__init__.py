"""The sections of a SWMM file that turn rain into inflow."""

from components.io.swmm.file import InputFile
from components.io.swmm.hydrology.climate import read_evaporation
from components.io.swmm.hydrology.gauges import Gauges
from components.io.swmm.hydrology.rdii import add_rdii
from components.io.swmm.hydrology.subcatchments import add_subcatchments
from components.io.swmm.hydrology.treatment import add_treatment
from components.io.swmm.lines import parse_number
from components.io.swmm.site import Site

__all__ = ["add_hydrology", "read_evaporation"]


def add_hydrology(site: Site) -> None:
    """Add the gauges, subcatchments, rainfall-dependent inflows and treatment to a network that has its nodes."""
    gauges = Gauges(site)
    add_subcatchments(site, gauges)
    add_rdii(site, gauges)
    for line in site.file.used("CONTROLS"):
        for place, word in enumerate(line.words[:-2]):
            if word.upper() == "GAGE" and line.key(place + 1) in site.file.named("RAINGAGES"):
                gauges.output(line, place + 1)
    add_treatment(site)
    _refuse_unmodelled(site.file)


def _refuse_unmodelled(file: InputFile) -> None:
    """Name the groundwater, snow, low-impact controls and interface files that would change the answer."""
    catchments = file.used("SUBCATCHMENTS")
    rains = not file.switch("IGNORE_RAINFALL")
    replaced = {
        "RUNOFF": bool(catchments),
        "RAINFALL": rains and any("FILE" in line.key(4) for line in file.sections["RAINGAGES"] if line.has(4)),
        "RDII": rains and not file.switch("IGNORE_RDII"),
    }
    for line in file.sections["FILES"]:
        if line.key() == "USE" and line.has(2) and replaced.get(line.key(1)):
            file.unsupported(line, line.word(1))
    if not catchments:
        return
    if not file.switch("IGNORE_GROUNDWATER"):
        for line in file.sections["GROUNDWATER"]:
            file.unsupported(line, "groundwater")
    for line in file.sections["LID_USAGE"] if rains else ():
        with file.checking(line):
            if line.value(2) and line.value(3):
                file.unsupported(line, f"the low-impact control {line.word(1)}")
    if not file.switch("IGNORE_SNOWMELT"):
        # Without temperatures SWMM's air is warm, so only the snow that lies at the start can matter.
        cold = any(line.key().startswith(("TIME", "FILE")) for line in file.sections["TEMPERATURE"])
        for key in dict.fromkeys(line.key(8) for line in catchments if line.has(8)):
            lines = file.grouped("SNOWPACKS").get(key, [])
            lying = any(line.has(6) and line.key(1) != "REMOVAL" and parse_number(line.word(6)) for line in lines)
            if lines and (lying or (cold and rains)):
                file.unsupported(lines[0], "snow")
