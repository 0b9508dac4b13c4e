"""The infiltration of each subcatchment of a SWMM file."""

from components.catchment.infiltration import (
    CurveNumber,
    GreenAmpt,
    Horton,
    Infiltration,
    ModifiedGreenAmpt,
    ModifiedHorton,
)
from components.io.swmm.file import InputFile
from components.io.swmm.lines import Line, parse_number

_METHODS = ("HORTON", "MODIFIED_HORTON", "GREEN_AMPT", "MODIFIED_GREEN_AMPT", "CURVE_NUMBER")
_SHORTEST_DRYING = 0.01
"""The days that stand in for a drying time of zero. SWMM needs one dry step for it, which is usually longer."""


def read_infiltration(file: InputFile, line: Line | None) -> Infiltration:
    """Return the law on a line of [INFILTRATION]. Without a line, nothing infiltrates, as in SWMM."""
    if line is None:
        return Horton(0, 0)
    method = file.option("INFILTRATION", _METHODS)
    if parse_number(line.words[-1]) is None and line.words[-1].upper().startswith(_METHODS):
        method = line.keyword(len(line.words) - 1, _METHODS)
        line = line._replace(words=line.words[:-1])
    mm = 1000 * file.rain_depth
    with line.blamed():
        if method == "CURVE_NUMBER":
            return CurveNumber(min(max(line.value(1), 10), 99), line.value(3))
        if method.endswith("GREEN_AMPT"):
            law = GreenAmpt if method == "GREEN_AMPT" else ModifiedGreenAmpt
            return law(mm * line.value(1), mm * line.value(2), line.value(3))
        highest, lowest, decay, drying = (line.value(place, min=0) for place in range(1, 5))
        # A constant capacity knows no largest depth.
        limit = line.value(5, 0.0, min=0) if decay and highest != lowest else 0.0
        if limit and method == "MODIFIED_HORTON":
            file.note(line, "its largest depth is applied, whereas SWMM 5.2 stops infiltrating after one step.")
        kind = Horton if method == "HORTON" else ModifiedHorton
        return kind(mm * highest, mm * lowest, decay, max(drying, _SHORTEST_DRYING), mm * limit or None)
