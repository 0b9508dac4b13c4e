"""The state from which a SWMM file starts, if it names a hot-start file."""

import numpy as np

from components.io.swmm.file import FOOT, InputFile
from components.io.swmm.lines import Line, read_bytes
from components.io.swmm.links import Conduit, Link
from components.io.swmm.nodes import Node
from components.io.swmm.site import LINK_SECTIONS, NODE_SECTIONS

_STAMP = b"SWMM5-HOTSTART"
_COUNTS = {1: 4, 2: 5, 3: 6, 4: 6}
"""The whole numbers in the heading of each version. The last four count nodes, links and pollutants, and name units."""
_CFS = FOOT**3 * 86400
"""The m3/d in a cubic foot a second. The file is in feet and seconds, whatever the units of the network."""


def apply_hot_start(file: InputFile, nodes: dict[str, Node], links: dict[str, Link]) -> None:
    """Give nodes the depths and concentrations, and links the flows and settings, that an earlier run has saved."""
    line = file.find_used_file("HOTSTART")
    if line is None:
        return
    node_lines, link_lines = (
        sorted(file.named(*sections).items(), key=lambda item: item[1].number)
        for sections in (NODE_SECTIONS, LINK_SECTIONS)
    )
    pollutants = list(file.named("POLLUTANTS"))
    data = read_bytes(file.find_beside(line, 2))
    version, heading = _read_heading(line, data, (len(node_lines), len(link_lines), len(pollutants)))
    # A storage unit has its retention time after the depth and the inflow. The first versions pad the concentrations.
    firsts = [2 + (version > 3 and each.section == "STORAGE") for _, each in node_lines]
    sizes = [first + len(pollutants) * (1 + (version < 3)) for first in firsts]
    sizes += [3 + len(pollutants)] * len(link_lines)
    start = len(data) - 4 * sum(sizes)  # What the subcatchments saved lies before.
    values = np.frombuffer(data[max(start, 0) :][: len(data) // 4 * 4], "<f4").astype(float)
    if start < heading or (start > heading and not file.sections["SUBCATCHMENTS"]) or not np.isfinite(values).all():
        raise line.fault(f"{line.word(2)} is damaged. Have SWMM save it again.")
    records = np.split(values, np.cumsum(sizes))
    for (key, _), first, record in zip(node_lines, firsts, records, strict=False):
        if (node := nodes.get(key)) is not None and not node.is_outfall:
            node.depth = max(record[0], 0) * FOOT
            node.saved = dict(zip(pollutants, np.maximum(record[first:], 0), strict=False))
    for (key, _), record in zip(link_lines, records[len(node_lines) :], strict=False):
        if isinstance(link := links.get(key), Conduit):
            link.initial_flow = record[0] * _CFS
        if link is not None:
            link.setting = max(record[2], 0)
    if file.used("SUBCATCHMENTS"):
        file.note(line, "the network starts from the hot-start file, but the subcatchments start as this file says.")


def _read_heading(line: Line, data: bytes, counts: tuple[int, int, int]) -> tuple[int, int]:
    """Return the version of a file and the bytes of its heading, if it is that of a network with these `counts`."""
    digit = data[len(_STAMP) : len(_STAMP) + 1]
    version = int(digit) if digit in (b"2", b"3", b"4") else 1
    first = len(_STAMP) + (version > 1)
    end = first + 4 * _COUNTS[version]
    if not data.startswith(_STAMP) or len(data) < end:
        raise line.fault(f"{line.word(2)} is no hot-start file of SWMM 5. Name one, or remove the line.")
    saved = tuple(np.frombuffer(data[first:end], "<i4")[-4:-1].tolist())
    if saved != counts:
        raise line.fault(
            f"{line.word(2)} is of a network with {saved[0]} nodes, {saved[1]} links and {saved[2]} pollutants, but "
            f"this one has {counts[0]}, {counts[1]} and {counts[2]}. Have SWMM save it again."
        )
    return version, end
