"""The chapter of a report on a sewer network: its map, its long section, its outfalls, floods and pumps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import flowsheet as fs
from components.io.swmm.drawings import HighWater, draw_long_section, draw_map
from components.io.swmm.survey import Survey

_LEAST_FLOOD = 1e-3
"""The m3 below which a node does not count as flooded."""
_FLOOD_ONSET = 1e-3
"""The share of its peak above which a flood counts as going on."""
_MOST_CURVES = 6
_MOST_POLLUTANTS = 4
"""The species for which the concentration at the main outfall is drawn. A medium with more shows its totals."""
_TOTALS = ("TSS", "COD", "TKN")


@dataclass(frozen=True)
class NetworkChapter:
    """Writes the chapter. `notes` are sentences on the file, and `ponds` the units of the nodes that can pond."""

    survey: Survey
    notes: tuple[str, ...]
    ponds: frozenset[str]

    def __call__(self, result: fs.Result | fs.SteadyState, page: fs.Page) -> None:
        for note in self.notes:
            page.text(note)
        run = _Run(self.survey, self.ponds, result, page.prefix)
        run.write_figures(page)
        if self.survey.spans:
            self._draw(run.high_water, page)
        run.write_outfalls(page)
        run.write_floods(page)
        run.write_pumps(page)

    def _draw(self, water: HighWater, page: fs.Page) -> None:
        survey = self.survey
        # The section passes the worst flood or, if there is none, the surcharged junction that came nearest its rim.
        closeness = [
            depth / place.rim if place.kind == "JUNCTIONS" and depth > place.crown > 0 else 0.0
            for place, depth in zip(survey.places, water.depths, strict=True)
        ]
        scores = water.floods if water.floods.any() else np.array(closeness)
        focus = int(scores.argmax()) if scores.any() else None
        route, spans = survey.find_route(focus)
        page.heading("Map")
        figure, surveyed = draw_map(survey, water, spans)
        page.figure(figure, "The worst state of each node and conduit")
        page.text(
            "A node is surcharged when the water stands above its highest crown. A conduit ran full if the water rose "
            "over its crown at both ends." + " The file has no coordinates, so this is a sketch." * (not surveyed)
        )
        if spans:
            page.heading("Long section")
            names = [survey.places[number].name for number in (route[0], route[-1])]
            through = "" if focus in (None, route[0], route[-1]) else f", through {survey.places[focus or 0].name}"
            page.figure(draw_long_section(survey, water, route, spans), f"From {names[0]} to {names[1]}{through}")


class _Run:
    """What a run did in a network. Volumes come from its mass balance, and all else from one trace of the run."""

    def __init__(self, survey: Survey, ponds: frozenset[str], result: fs.Result | fs.SteadyState, prefix: str) -> None:
        self._result = result
        self._lasts = isinstance(result, fs.Result) and len(result.times) > 1
        self._volume = "m3" if self._lasts else "m3/d"
        self._places = [place._replace(unit=prefix + place.unit) for place in survey.places]
        self._outfalls = [place for place in self._places if place.kind == "OUTFALLS"]
        self._pumps = [span._replace(unit=prefix + span.unit) for span in survey.spans if span.kind == "PUMPS"]
        self._ponds = {prefix + unit for unit in ponds}
        water = result.mass_balance().xs("water", level="quantity")
        lost = water.get("flooding", pd.Series(dtype=float)).reindex([place.unit for place in self._places]).fillna(0)
        self._water = water
        self._lost = lost.where(lost > _LEAST_FLOOD, 0.0)
        names = [f"{place.unit}.depth" for place in self._places]
        names += [f"{unit}.flooding" for unit in lost.index[self._lost > 0]]
        names += [f"{unit}.ponded" for unit in sorted(self._ponds)]
        names += [f"{place.unit}.inlet.flow" for place in self._outfalls]
        names += [f"{span.unit}.{name}" for span in self._pumps for name in ("flow", "speed", "starts", "energy_use")]
        self._trace = self._read([name for name in names if name in result])
        peaks = self._trace.max()
        depths = peaks.reindex([f"{place.unit}.depth" for place in self._places]).fillna(0).clip(lower=0)
        self._ponded = peaks.reindex([f"{place.unit}.ponded" for place in self._places]).fillna(0).to_numpy()
        self._ponded = np.where(self._ponded > _LEAST_FLOOD, self._ponded, 0)
        self.high_water = HighWater(depths.to_numpy(), self._lost.to_numpy() + self._ponded)

    def _read(self, names: list[str]) -> pd.DataFrame:
        if isinstance(self._result, fs.SteadyState):
            return pd.DataFrame([self._result[names]], [0.0])
        return self._result[names]

    def _total(self, values: pd.Series) -> float:
        """Return the integral of a column of the trace or, where no time passes, its value."""
        if not self._lasts:
            return float(values.iloc[0])
        rates = values.to_numpy(dtype=float)
        return float(np.diff(values.index) @ (rates[1:] + rates[:-1]) / 2)

    def _outfall_flows(self) -> pd.DataFrame:
        flows = {place.name: self._trace[f"{place.unit}.inlet.flow"].to_numpy() for place in self._outfalls}
        return pd.DataFrame(flows, self._trace.index)

    def write_figures(self, page: fs.Page) -> None:
        flows = self._outfall_flows()
        if not flows.empty:
            page.key_figure("To the outfalls", sum(self._total(flow) for _, flow in flows.items()), self._volume)
        if not flows.empty and self._lasts:
            page.key_figure("Peak at the outfalls", flows.sum(axis=1).max() / 86400, "m3/s")
        page.key_figure("Lost by flooding", self._lost.sum(), self._volume)
        page.key_figure("Flooded nodes", np.count_nonzero(self.high_water.floods))
        depths = zip(self._places, self.high_water.depths, strict=True)
        page.key_figure(
            "Surcharged junctions", sum(p.kind == "JUNCTIONS" and depth > p.crown > 0 for p, depth in depths)
        )
        if self._pumps:
            energy = sum(self._total(self._trace[f"{span.unit}.energy_use"]) for span in self._pumps)
            page.key_figure("Pumping energy", energy, "kWh" if self._lasts else "kWh/d")

    def write_outfalls(self, page: fs.Page) -> None:
        flows = self._outfall_flows()
        if flows.empty:
            return
        page.heading("Outfalls")
        volumes = pd.Series({name: self._total(flow) for name, flow in flows.items()}).sort_values(ascending=False)
        table = volumes.to_frame(f"Volume [{self._volume}]").rename_axis("Outfall")
        if self._lasts:
            page.chart("Outfall hydrographs", flows[volumes.index[:_MOST_CURVES]] / 86400, "m3/s")
            self._chart_concentrations(page, str(volumes.index[0]))
            table["Peak [m3/s]"] = flows.max() / 86400
            table["Time of the peak [h]"] = flows.idxmax().astype(float) * 24
        page.table(table)

    def _chart_concentrations(self, page: fs.Page, outfall: str) -> None:
        port = next(f"{place.unit}.inlet" for place in self._outfalls if place.name == outfall)
        stream = self._result[port].drop(columns="flow")
        names = list(stream.columns) if len(stream.columns) <= _MOST_POLLUTANTS else _TOTALS
        by_unit: dict[str, list[str]] = {}
        for name in names if any(name in stream for name in names) else stream.columns:
            if name in stream and stream[name].any():
                unit = self._result.unit(f"{port}.{name}")
                by_unit.setdefault("g/m3" if unit.startswith("g ") else unit, []).append(name)
        for unit, alike in by_unit.items():
            page.chart(f"Concentrations at {outfall}", stream[alike[:_MOST_CURVES]], unit)

    def write_floods(self, page: fs.Page) -> None:
        page.heading("Flooded nodes")
        rows = {}
        for number in np.argsort(-self.high_water.floods)[: np.count_nonzero(self.high_water.floods)]:
            place = self._places[number]
            lost = self._lost.iloc[number]
            flood = self._trace[f"{place.unit}.{'flooding' if lost else 'ponded'}"]
            row = {f"Lost [{self._volume}]": lost}
            if self._ponded.any():
                row["Most ponded [m3]"] = self._ponded[number]
            if self._lasts:
                row["Peak loss [m3/s]"] = flood.max() / 86400 if lost else 0.0
                row["Time of the peak [h]"] = float(flood.index[int(flood.argmax())]) * 24
                row["Duration [h]"] = self._total(flood > _FLOOD_ONSET * flood.max()) * 24
            rows[place.name] = row | {"Highest level [m]": place.invert + self.high_water.depths[number]}
        if rows:
            page.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("Node"))
        else:
            page.text("No node flooded.")

    def write_pumps(self, page: fs.Page) -> None:
        if not self._pumps:
            return
        page.heading("Pumps")
        rows = {}
        for span in self._pumps:
            flow, speed, starts, energy = (
                self._trace[f"{span.unit}.{name}"] for name in ("flow", "speed", "starts", "energy_use")
            )
            rows[span.name] = {
                f"Volume [{self._volume}]": self._water.outflow.get(span.unit, np.nan),
                "Largest flow [m3/s]": flow.max() / 86400,
                f"Running [{'h' if self._lasts else 'h/d'}]": self._total(speed > 0) * 24,
                "Starts": starts.iloc[-1] - starts.iloc[0],
                f"Energy [{'kWh' if self._lasts else 'kWh/d'}]": self._total(energy),
            }
        page.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("Pump"))
        page.text("The energy is that of lifting the water, over the pump's efficiency, which is 1 unless it is set.")
