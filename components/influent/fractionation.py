"""From what plants measure (COD, TKN, ammonium, TSS) to the species of a medium."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import flowsheet as fs

_TOTALS = ("COD", "TSS", "TKN", "TN")
_SPELLINGS = {
    "COD": "t?codt?|csb|dco|dqo|czv|chemicaloxygendemand",
    "TSS": "tss|afs|mes|sst|suspendedsolids",
    "TKN": "tkn|ntk|nkj|kjeldahl(?:n|nitrogen)?",
    "TN": "tn|tnb|nges|n(?:tot|total)|(?:tot|total)n|nitrogen",
    "ammonium": "(?:nh[34x]?|ammoni(?:um|a|acal))[+]?(?:as)?(?:n|nitrogen)?|nnh[34]|snh[4x]",
    "nitrate": "(?:no[3x]|nitrate?)(?:as)?(?:n|nitrogen)?|nno3|sno[3x]",
    "alkalinity": "alk|alkalinity",
}
_AFFIXES = "(?:influent|inlet|inf|in|raw|zulauf|total|tot)*"
_SPECIES = {"ammonium": ("S_NH", "S_NH4", "S_NHx"), "nitrate": ("S_NO", "S_NO3", "S_NOx"), "alkalinity": ("S_ALK",)}
_CACO3 = 50.04
"""Grams of calcium carbonate for a mole of alkalinity."""


class Fractionation(fs.Part):
    """Splits measured totals into species, so that the species add up to those totals again.

    The defaults are the shares in the average influent of BSM1 (Alex et al. 2008, Benchmark Simulation Model no. 1),
    which is settled municipal sewage. A species that is measured keeps its values, and the others share what is left.
    TSS, if measured beside COD, sets how much of the COD is particulate. For another medium, give shares under the
    names of its species, and name the one that takes the `rest`.
    """

    S_I = fs.Option(0.0787, "Share of COD that is soluble and inert", min=0, max=1)
    S_S = fs.Option(0.1823, "Share of COD that is readily biodegradable", min=0, max=1)
    X_I = fs.Option(0.1343, "Share of COD that is particulate and inert", min=0, max=1)
    X_BH = fs.Option(0.0739, "Share of COD that is heterotrophic biomass", min=0, max=1)
    S_ND = fs.Option(0.1415, "Share of the TKN outside the COD species that is soluble and organic", min=0, max=1)
    X_ND = fs.Option(0.2157, "Share of the TKN outside the COD species that is particulate", min=0, max=1)
    rest = fs.Option("X_S", "The species that takes the rest of the COD. Ammonium takes the rest of the TKN")

    def __init__(self, **shares: Any) -> None:
        for name in [name for name in shares if name not in self.fields]:
            self.declare(name, fs.Option(0.0, f"Share of {name}", min=0, max=1))
        super().__init__(**shares)

    def check(self) -> None:
        for name in self.fields:
            if name != "rest" and not isinstance(getattr(self, name), int | float):
                raise fs.FlowsheetError(
                    f"The share of {name} must be a number from 0 to 1, not {getattr(self, name)!r}."
                )

    def split(self, measured: pd.DataFrame | Mapping[str, Any], medium: fs.Medium) -> Any:
        """The table, or the dict of numbers or Series, with species in place of its totals."""
        weights = {name: np.array(medium.weights(name)).ravel() for name in medium.composites}
        composites = pd.DataFrame(weights, list(medium.species))
        if isinstance(measured, pd.DataFrame):
            return self._read(measured, composites, "Fractionation", announce=False)
        species = self._read(_tabled(measured, medium), composites, "Fractionation", announce=False)
        return species.iloc[0].to_dict() if len(species) == 1 else dict(species.items())

    def __call__(self, frame: pd.DataFrame, composites: pd.DataFrame, unit: str) -> pd.DataFrame:
        """Serve as a unit's table reader. It says what it assumes, until some share has been set."""
        untouched = all(getattr(self, name) == field.default for name, field in self.fields.items())
        return self._read(frame, composites, unit, announce=untouched)

    def _read(self, frame: pd.DataFrame, composites: pd.DataFrame, unit: str, announce: bool) -> pd.DataFrame:
        frame = _recognised(frame, composites, unit)
        if not any(total in frame for total in _TOTALS):
            return frame
        weights = composites.reindex(columns=list(_TOTALS), fill_value=0.0)
        split = _Split(frame, weights, self._shares(weights, unit), self.rest, unit)
        result = frame.drop(columns=split.used).assign(**split.found)
        result.attrs["units"] = {name: text for name, text in frame.attrs["units"].items() if name in result}
        if announce and sum(np.any(values) for values in split.found.values()) > 1:
            assumed = split.shares[list(split.found)].loc[lambda shares: shares > 0]
            wholes = np.where(weights.COD[assumed.index] > 0, "COD", "the other TKN")
            shares = "; ".join(
                f"of {whole}: " + ", ".join(f"{name} {share:.4g}" for name, share in group.items())
                for whole, group in assumed.groupby(wholes)
            )
            kept = ", ".join(name for name in weights.index if name not in result)
            _warn(
                f"{unit}: {' and '.join(split.used)} became species by the shares of BSM1's influent ({shares}). "
                + (f"Not in the table, and so left as declared: {kept}. " if kept else "")
                + f"To give your own, use Fractionation(S_I=...), or --set {unit}.fractionation.S_I=..."
            )
        return result

    def _shares(self, weights: pd.DataFrame, unit: str) -> pd.Series:
        """The share of each species in its own total."""
        given = {name: getattr(self, name) for name in self.fields if name != "rest"}
        carries = weights.COD > 0, (weights.COD == 0) & (weights.TKN > 0)
        able = list(weights.index[carries[0] | carries[1]])
        for name, share in given.items():
            if name not in able and share != self.fields[name].default:
                raise fs.FlowsheetError(f"{unit}: {name} has a share, but the species with COD or TKN are {able}.")
        shares = pd.Series(given, dtype=float).reindex(weights.index, fill_value=0.0)
        for total, members, rests in zip(("COD", "TKN"), carries, ([self.rest], _SPECIES["ammonium"]), strict=True):
            group = list(weights.index[members])
            rest = next((name for name in rests if name in group), group[0] if len(group) == 1 else None)
            others = shares[[name for name in group if name != rest]]
            if others.sum() > 1 + 1e-12:
                listed = ", ".join(f"{name} {share:g}" for name, share in others.items() if share)
                raise fs.FlowsheetError(f"{unit}: the shares of {total} ({listed}) add up to more than 1. Lower one.")
            shares[group if rest is None else rest] = np.nan if rest is None else max(1 - others.sum(), 0.0)
        return shares


class _Split:
    """The species that follow from the totals in one table."""

    def __init__(self, frame: pd.DataFrame, weights: pd.DataFrame, shares: pd.Series, rest: str, unit: str) -> None:
        self.frame, self.weights, self.shares, self.rest, self.unit = frame, weights, shares, rest, unit
        self.found: dict[str, np.ndarray] = {}
        self.used: list[str] = []
        free = weights[~weights.index.isin(frame.columns)]
        if "COD" in frame or "TSS" in frame:
            self._carbon(free[free.COD > 0], free[free.TSS > 0])
        if self.used or "TKN" in frame or "TN" in frame:
            self._nitrogen(free[(free.COD == 0) & (free.TKN > 0)], free[(free.COD > 0) & (free.TKN > 0)])

    def _values(self, name: str) -> np.ndarray:
        if name in self.found:
            return self.found[name]
        if (unit := self.frame.attrs["units"].get(name, "g/m3")) != "g/m3":
            raise fs.FlowsheetError(f"{self.unit}: {name} is in {unit}, but must be a concentration, such as mg/L.")
        values = pd.to_numeric(self.frame[name], errors="coerce").to_numpy(dtype=float)
        self._refuse(~(np.isfinite(values) & (values >= 0)), f"{name} is negative or is no number", "Correct it")
        return values

    def _left(self, total: str, *, refuse: bool = True) -> np.ndarray:
        """What the species that are known by now leave of a total."""
        whole = self._values(total)
        weights = self.weights[total]
        known = [name for name in weights.index if weights[name] and (name in self.frame or name in self.found)]
        left = whole - sum((weights[name] * self._values(name) for name in known), np.zeros(len(whole)))
        if refuse:
            problem = f"{total} is less than what {', '.join(known)} alone hold"
            self._refuse(left < -1e-9 * whole, problem, f"Correct the values, or leave {total} out")
            return np.maximum(left, 0.0)
        return left

    def _when(self, rows: np.ndarray) -> str:
        time = self.frame.index[int(rows.argmax())]
        first = f"t = {time:g} d" if isinstance(time, int | float | np.number) else str(time)
        return f" at {first} ({rows.sum()} of {len(rows)} rows)" if len(rows) > 1 else ""

    def _refuse(self, rows: np.ndarray, problem: str, way_out: str) -> None:
        if rows.any():
            raise fs.FlowsheetError(f"{self.unit}: {problem}{self._when(rows)}. {way_out}.")

    def _pattern(self, group: pd.DataFrame, total: str) -> pd.Series:
        """The concentrations of some species for one unit of the whole total."""
        if self.shares[group.index].isna().any():
            raise fs.FlowsheetError(
                f"{self.unit}: there are no shares to split {total} among {', '.join(group.index)}. Give them, as in "
                f"Fractionation({group.index[0]}=0.2, rest={group.index[-1]!r})."
            )
        return self.shares[group.index] / group[total]

    def _scale(self, pattern: pd.Series, factor: Any) -> None:
        self.found |= {str(name): share * factor for name, share in pattern.items()}

    def _carbon(self, organic: pd.DataFrame, solid: pd.DataFrame) -> None:
        if organic.empty and len(solid) == 1 and "TSS" in self.frame:
            self._scale(1 / solid.TSS, self._left("TSS"))
            self.used.append("TSS")
            return
        pattern = self._pattern(organic, "COD")
        settles = organic.TSS > 0
        cod, tss = pattern * organic.COD, float(pattern @ organic.TSS)
        by_cod, by_tss = "COD" in self.frame and cod.sum() > 0, "TSS" in self.frame and tss > 0
        if by_cod and by_tss and cod[~settles].sum() > 0:
            whole, wanted = self._left("COD"), self._left("TSS") / tss
            possible = np.minimum(wanted, whole / cod[settles].sum())
            if (over := wanted > possible * (1 + 1e-9)).any():
                _warn(
                    f"{self.unit}: TSS is more than all of the COD can make up{self._when(over)}. COD is kept there, "
                    "and the rest of the TSS, which is likely mineral, is left out."
                )
            self._scale(pattern[settles], possible)
            self._scale(pattern[~settles], np.maximum(whole - possible * cod[settles].sum(), 0) / cod[~settles].sum())
            self.used += ["COD", "TSS"]
        elif by_cod or by_tss:
            self._scale(pattern, self._left("COD") / cod.sum() if by_cod else self._left("TSS") / tss)
            self.used.append("COD" if by_cod else "TSS")

    def _nitrogen(self, group: pd.DataFrame, bound: pd.DataFrame) -> None:
        total = next((name for name in ("TKN", "TN") if name in self.frame), None)
        if total is None:
            measured = [name for name in _SPECIES["ammonium"] if name in self.frame and self.shares.get(name, 0) > 0]
            if measured:
                nitrogen = self._values(measured[0]) * self.weights.TKN[measured[0]]
                self._scale(self._pattern(group, "TKN"), nitrogen / self.shares[measured[0]])
            return
        pattern = self._pattern(group, "TKN")
        if not pattern.any():
            return
        if not self.used and self.shares[bound.index].any():
            raise fs.FlowsheetError(
                f"{self.unit}: {total} can be split only beside COD or TSS, which hold a part of it."
            )
        others = self.weights.index[(self.weights[total] > 0) & ~self.weights.index.isin(group.index)]
        self.found |= {
            name: np.zeros(len(self.frame)) for name in others if name not in self.frame and name not in self.found
        }
        self._make_room(total, bound)
        self._scale(pattern, self._left(total) / float(pattern @ group.TKN))
        self.used.append(total)

    def _make_room(self, total: str, bound: pd.DataFrame) -> None:
        """Where little nitrogen is organic, COD moves from the species that hold some to the `rest`."""
        left = self._left(total, refuse=False)
        if (left >= 0).all() or self.rest not in self.found or self.rest in bound.index:
            return
        held = sum(bound.TKN[name] * self.found[name] for name in bound.index) + np.zeros(len(left))
        moved = np.clip(-left / np.maximum(held, 1e-300), 0, 1)
        for name in bound.index:
            self.found[self.rest] += moved * self.found[name] * bound.COD[name] / self.weights.COD[self.rest]
            self.found[name] *= 1 - moved
        if (left + held >= -1e-9 * self._values(total)).all():
            _warn(
                f"{self.unit}: {total} leaves too little nitrogen for the shares of {' and '.join(bound.index)}"
                f"{self._when(left < 0)}. Some of their COD counts as {self.rest} there."
            )


def holds_totals(measured: Any, medium: fs.Medium) -> bool:
    """Whether declared concentrations name a total that is no species."""
    return isinstance(measured, dict) and any(name in measured and name not in medium.species for name in _TOTALS)


def _tabled(measured: Mapping[str, Any], medium: fs.Medium) -> pd.DataFrame:
    """Numbers and Series as one table."""
    series = {name: value for name, value in measured.items() if isinstance(value, pd.Series)}
    first = next(iter(series.values()), pd.Series([0.0]))
    columns: dict[str, Any] = {}
    for name, value in measured.items():
        if name not in series:
            value = fs.magnitude(value, medium.species[name].unit if name in medium.species else "g/m3", name)
        elif not value.index.equals(first.index) or any(
            value.attrs.get(k) != first.attrs.get(k) for k in ("held", "period")
        ):
            raise fs.FlowsheetError(f"To split totals, {', '.join(series)} need the same times.")
        columns[name] = value
    frame = pd.DataFrame(columns, index=first.index)
    units = {name: value.attrs.get("units", {}).get(value.name) for name, value in series.items()}
    frame.attrs = first.attrs | {"units": {name: unit for name, unit in units.items() if unit}}
    return frame


def _recognised(frame: pd.DataFrame, composites: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The table with a laboratory's names replaced by those of totals and species."""
    units, written = dict(frame.attrs.get("units", {})), frame.attrs.get("written", {})
    names: dict[str, Any] = {}
    for column in frame.columns:
        word = re.sub(r"[\W_]", "", str(column).lower())
        kinds = [kind for kind, form in _SPELLINGS.items() if re.fullmatch(f"{_AFFIXES}(?:{form}){_AFFIXES}", word)]
        if kinds == ["alkalinity"] and not re.search("mol/m3|CaCO3", units.get(column, "")):
            kinds = []
        known = [*composites.index, *composites.columns]
        meant = [name for kind in kinds for name in _SPECIES.get(kind, [kind]) if name in known]
        name = column if column in known or not meant else meant[0]
        if name in names:
            raise fs.FlowsheetError(f"The columns {names[name]!r} and {column!r} both give {unit}.{name}. Keep one.")
        names[name] = column
    if re.match(r"SS\b", written.get("S_S", "").upper()) and not any(name in names for name in ("X_S", "S_I")):
        raise fs.FlowsheetError(
            f"The column {written['S_S']!r} for {unit} may be suspended solids or soluble substrate. "
            "Call it TSS or S_S, as with columns={'SS': 'TSS'} (--columns SS=TSS)."
        )
    result = frame.set_axis(list(names), axis="columns")
    units = {name: units[column] for name, column in names.items() if column in units}
    if re.fullmatch(r"mg\W*CaCO3\W*/[lL]|mg/[lL]\W*(?:as )?CaCO3|g\W*CaCO3\W*/m3", units.get("S_ALK", "")):
        result, units["S_ALK"] = result.assign(S_ALK=result["S_ALK"] / _CACO3), "mol/m3"
    result.attrs = frame.attrs | {"units": units}
    return result


def _warn(message: str) -> None:
    warnings.warn(message, fs.FlowsheetWarning, stacklevel=2)
