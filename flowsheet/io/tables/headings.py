"""The name and the unit in a column's heading, and the conversion to metres, days, grams and moles."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from flowsheet.errors import FlowsheetError
from flowsheet.io.spelling import fold
from flowsheet.units import convert

_HOUSE = ("m3/d", "g/m3", "mol/m3", "m", "m/d", "g/d", "degC", "d", "1/d", "m3", "m2", "g", "m2/d", "g/m2/d", "m3/g")
_TIME_UNITS = {
    word: unit
    for unit, words in {
        "d": "d day days tag tage jour jours j",
        "h": "h hr hrs hour hours std stunden",
        "min": "min mins minute minutes minuten",
        "s": "s sec secs second seconds sekunden",
        "ms": "ms",
        "week": "week weeks",
    }.items()
    for word in words.split()
}
_SPELLINGS = {"mg/l": "g/m3", "cbm": "m3", "mld": "ML/d", "lps": "l/s", "cms": "m3/s", "cmd": "m3/d", "cmh": "m3/h"}
_SPELLINGS |= {"mgd": "MGD", "gpm": "gpm", "cfs": "cfs"}
_SPELLINGS |= dict.fromkeys(("c", "°c", "oc", "degc", "deg c", "° c"), "degC")
_SPELLINGS |= dict.fromkeys(("f", "°f", "degf", "deg f"), "degF")
_WORDS = {*_TIME_UNITS, *_SPELLINGS, "-", "%", "k", "m", "cm", "mm", "ft", "m2", "m3", "l", "kg"}
_WORDS |= {"ppm", "ntu", "kw", "kwh", "bar", "pa"}
_RATIO = re.compile(r"(?:1|(?:[kmµμu]?(?:g|l|mol|m|eq|s)|lbs?|ft|gal|cbm|nm|t)\^?\d?(?:[ _(-]*[A-Z][\w()+-]*)*|) ?/.+")
_PRODUCT = re.compile(r"[kmµμu]?(?:g|l|mol|m)\^?\d?.*[ .·*][a-z]+\^?-\d")
_LAYOUT = re.compile(r"(?:(?:yy|jj|aa|mm|dd|tt|hh?|ss)+\b[-/.: ]*){2,}", re.IGNORECASE)
_BRACKETS = re.compile(r"(.*?)[\s/_,]*(?:\[([^\[\]]*)\]|\{([^{}]*)\}|\(((?:[^()]|\([^()]*\))*)\))")
_SUFFIX = re.compile(r"(.+?)[_ ](m3|l|mg|g|kg|mol|mmol)(?:_?per_?|_)?(d|day|h|hr|min|s|l|m3)", re.IGNORECASE)
_DATE_NAMES = re.compile(r"(?:sampl(?:e|ing))?(?:date(?:[/&]|and)?(?:time)?|timestamp|datum(?:/?(?:uhr)?zeit)?|fecha)")
_TIME_NAMES = re.compile(r"(?:elapsed|sim(?:ulation)?|settling)?time|elapsed|(?:uhr)?zeit|temps|tiempo|tijd|tid|tout|t")
_LONGEST = 200


class Heading(NamedTuple):
    name: str
    unit: str | None = None


def looks_like_unit(text: str) -> bool:
    """Whether text that could also be a name is a unit, or a layout of dates such as dd/mm/yyyy."""
    text = unicodedata.normalize("NFKC", text).replace(" per ", "/")
    if len(text) > _LONGEST:
        return False
    if text[:1] + text[-1:] in ("[]", "()") or text.lower() in _WORDS or _LAYOUT.fullmatch(text):
        return True
    return any(form.fullmatch(case) for form in (_RATIO, _PRODUCT) for case in (text, text.lower()))


def bare_unit(text: str) -> str | None:
    """The unit in a cell from a row of units. A dash states none."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    return None if text in ("", "-", "–") else text


def split_heading(text: str) -> Heading:
    """Tell the name from the unit in `Q [m3/h]`, `Q (m3/h)`, `Q in m3/h`, `Q, m3/h` or `Q_m3_h`."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    if len(text) > _LONGEST:
        return Heading(text)
    if (match := _BRACKETS.fullmatch(text)) and match[1]:
        inside = (match[2] or match[3] or match[4] or "").strip()
        # An index such as solids[3] belongs to the name, and so does a remark such as COD (total).
        if looks_like_unit(inside) or (match[2] is not None and not re.fullmatch(r"[-\d., ]+", inside)):
            return Heading(match[1], bare_unit(inside))
    if match := _SUFFIX.fullmatch(text):
        return Heading(match[1], f"{'ML' if match[2] in ('ML', 'Ml') else match[2].lower()}/{match[3].lower()}")
    for gap in re.finditer(r" in |, ?| / |[ _/]", text):
        name, rest = text[: gap.start()], text[gap.end() :]
        # One or two letters may be a subscript, as in X_S.
        clear = (len(rest) > 2 or gap[0] == " in ") and rest[:1] not in "([" and looks_like_unit(rest)
        if name and (clear or (is_time(name) and time_unit(rest))):
            return Heading(name, bare_unit(rest))
    return Heading(text)


def names_a_date(name: str) -> bool:
    return _DATE_NAMES.fullmatch(fold(name)) is not None


def is_time(name: str) -> bool:
    """Whether this is a usual name for a column of times or dates."""
    folded = fold(name)
    return (
        names_a_date(name) or _TIME_NAMES.fullmatch(folded) is not None or (len(folded) > 2 and folded in _TIME_UNITS)
    )


def time_unit(word: str) -> str | None:
    """The unit of time that a word names, if any."""
    return _TIME_UNITS.get(word.lower().rstrip("."))


def to_house_units(values: np.ndarray, unit: str) -> tuple[np.ndarray, str]:
    """Values and their new unit. A unit that is not known stays as written, to be refused where it is used."""
    unit = _tidy(unit)
    if unit in _HOUSE:
        return values, unit
    for house in _HOUSE:
        try:
            zero, one = convert(np.array([0.0, 1.0]), unit, house)
        except FlowsheetError:
            continue
        # pint's factors carry rounding errors, which would turn 450 m3/h into 10799.999999999998 m3/d.
        return values * float(f"{one - zero:.14g}") + float(f"{zero:.14g}"), house
    return values, unit


def _tidy(unit: str) -> str:
    if unit.lower() in _SPELLINGS:
        return _SPELLINGS[unit.lower()]
    unit = re.sub(r"[ _-]?N[HO][34x]?-N\b| as N\b", " N", unit).replace("·", " ")
    unit = re.sub(r"(?<=g)-(?=[A-Z])|(?<=[a-z\d])\.(?=[A-Za-z])", " ", unit)
    amount, slash, per = (part.strip() for part in unit.partition("/"))
    if not slash:
        return unit.lower() if unit in ("M", "CM", "MM", "M3") else unit
    # A header in capitals means m3 by M3, but ML is a megalitre and MG/D a million gallons a day.
    if amount.lower() in ("m3", "g", "kg", "m", "mol", "mmol") or (amount.lower() == "mg" and per.lower() == "l"):
        amount = amount.lower()
    per = time_unit(per) or (per.lower() if per.lower() in ("m3", "l") else per.removesuffix(" N"))
    unit = f"{_SPELLINGS.get(amount, amount)}/{per}"
    return "MGD" if unit == "MG/d" else _SPELLINGS.get(unit, unit)
