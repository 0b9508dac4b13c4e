"""Time zones as headings, cells and users name them."""

import datetime
import re
import zoneinfo

from flowsheet.errors import FlowsheetError

_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10,
    "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8,
    "PDT": -7,
}  # fmt: skip
"""The offsets from UTC that abbreviations stand for. Each is fixed, whatever the season."""
ABBREVIATIONS = "|".join(sorted(_HOURS, key=len, reverse=True))
_OFFSET = r"(?:UTC|GMT) ?([-+]) ?([01]?\d)(?::?([0-5]\d))?"
_REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Canada|Etc)/[\w/+-]+"
ZONE = re.compile(rf"(?<![^\W_])(?:{_OFFSET}|{_REGION}|(?!Z\b)(?:{ABBREVIATIONS}))(?![^\W_])", re.IGNORECASE | re.ASCII)


def is_zone(text: str) -> bool:
    """Return whether text names a time zone, as `UTC`, `GMT-05:00`, `CET` and `Europe/Berlin` do."""
    return ZONE.fullmatch(text) is not None


def is_abbreviation(text: str) -> bool:
    """Return whether a zone is named by letters that people also use loosely, for a clock with summer time."""
    return _HOURS.get(text.upper(), 0) != 0


def abbreviation_offset(text: str) -> int:
    """Return the seconds by which a zone's abbreviation is ahead of UTC, and 0 for other text."""
    return 3600 * _HOURS.get(text.upper(), 0)


def stated_zone(text: str) -> datetime.tzinfo:
    """Return the zone that a heading names."""
    if text.upper() in _HOURS:
        return datetime.timezone(datetime.timedelta(seconds=abbreviation_offset(text)))
    if offset := re.fullmatch(_OFFSET, text, re.IGNORECASE):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(ahead if offset[1] == "+" else -ahead)
    return named_zone(text)


def named_zone(name: str) -> zoneinfo.ZoneInfo:
    """Return the zone of this name in the time zone database."""
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        known = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
        if not known:
            raise FlowsheetError("Python finds no database of time zones here. Install the package tzdata.") from None
        if str(name).lower() in known:
            return zoneinfo.ZoneInfo(known[name.lower()])
        raise FlowsheetError(f"{name!r} is no time zone. Give one such as 'Europe/Berlin' or 'UTC'.") from None
