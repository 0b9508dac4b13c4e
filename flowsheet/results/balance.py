"""The mass balance of each unit and of the plant, from port flows and stored mass."""

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from flowsheet.assemble.catalog import MediumInfo
from flowsheet.assemble.structure import rows_of
from flowsheet.assemble.system import Ledger, System
from flowsheet.codegen.evaluate import Evaluator
from flowsheet.errors import UnknownNameError, hint
from flowsheet.results import figures
from flowsheet.results.solution import Solution
from flowsheet.solve.integrate.driver import Integrals, Trajectory
from flowsheet.solve.integrate.selection import integrate

TERMS = ["inflow", "outflow", "transfer", "reaction", "gas", "stored"]
PLANT = "plant"


class _Accounts:
    """A row of symbolic terms for each unit and quantity. All are rates, but for the mass that is stored."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.rows: dict[tuple[str, str], Any] = {}
        self.units: dict[str, str] = {}
        whole: dict[str, Any] = {}
        self.losses = list(dict.fromkeys(kind for ledger in system.ledgers for kind in ledger.losses if kind != "gas"))
        self.terms = [*TERMS[:-1], *self.losses, TERMS[-1]]
        ledgers = {ledger.name: ledger for ledger in system.ledgers}
        for ledger in (ledgers[name] for name in system.graph if name in ledgers):
            rows, inner = self._unit(ledger), bool(ledger.terms or (ledger.inlets and ledger.outlets))
            for quantity, (inflow, outflow, *rest, added) in rows.items():
                # What a source sends out enters the plant, and what a sink takes in leaves it.
                share = [added, 0, *rest] if inner else [outflow, inflow] + [0] * len(rest)
                whole[quantity] = whole.get(quantity, 0) + ca.horzcat(*share)
                if inner:
                    self.rows[ledger.name, quantity] = ca.horzcat(inflow + added, outflow, *rest)
        self.total = PLANT if PLANT not in system.graph else f"whole {PLANT}"
        self.rows |= {(self.total, quantity): row for quantity, row in whole.items()}
        table = ca.vertcat(ca.SX(0, len(self.terms)), *self.rows.values())
        averaged, error_control_states = figures.integrands(system)
        self.averaged = list(averaged)
        # One unit's outflow is the next one's inflow, and many terms are zero. Each is integrated only once.
        rates = ca.cse(ca.densify(ca.vertcat(ca.vec(table[:, :-1]), *averaged.values())))
        seen: dict[int, int] = {}
        keys = [seen.setdefault(rate.element_hash(), row) for row, rate in enumerate(rates.elements())]
        firsts, self.places = np.unique(np.array(keys, dtype=int), return_inverse=True)
        error_control_states = ca.vertcat(ca.SX(0, 1), *(row[0] for row in whole.values()), *error_control_states)
        self.integrals = Integrals("balance", rows_of(rates, firsts), error_control_states)
        self.rates, self.stored = Evaluator(system, self.integrals.integrands), Evaluator(system, table[:, -1])

    def _totals(self, mixture: MediumInfo, amounts: ca.SX) -> dict[str, ca.SX]:
        """Return amounts of species, which those of the gases may follow, as amounts of each quantity."""
        totals = {}
        for (name, (unit, _)), amount in zip(mixture.species.items(), amounts.elements(), strict=False):
            measure = unit.removesuffix("/m3") if unit.endswith("/m3") else f"{unit} m3"
            # Two media may give one name to species of different units, which do not add up.
            label = name if self.units.setdefault(name, measure) == measure else f"{name} ({mixture.name})"
            totals[label] = amount
            self.units[label] = measure
        for name, places in ({"TSS": mixture.composites.get("TSS")} | mixture.contents).items():
            if places is not None and name not in mixture.species and not self.system.at(places).is_zero():
                count = min(len(places), amounts.numel())
                totals[name] = ca.dot(self.system.at(places[:count]), amounts[:count])
                self.units[name] = mixture.content_units.get(name, "g")
        return totals

    def _unit(self, ledger: Ledger) -> dict[str, list[Any]]:
        system, rows = self.system, dict[str, list[Any]]()
        self.units["water"] = "m3"

        def book(term: int, amounts: dict[str, Any]) -> None:
            for quantity, amount in amounts.items():
                rows.setdefault(quantity, [ca.SX(0)] * (len(self.terms) + 1))[term] += amount

        media = {}
        for term, ports in enumerate((ledger.inlets, ledger.outlets)):
            for port in ports:
                mixture = system.catalog.entries[f"{port}.c"].mixture
                assert mixture is not None
                media[tuple(mixture.species)] = set(mixture.contents)
                book(term, {"water": system.expression(f"{port}.flow")})
                book(term, self._totals(mixture, system.expression(f"{port}.load")))
        if (mixture := ledger.mixture) is not None:
            terms, count = {key: system.at(places) for key, places in ledger.terms.items()}, len(mixture.species)
            for term, key in ((-2, "stored"), (-1, "added")):
                book(term, {"water": terms[key][0]} | self._totals(mixture, terms[key][1:]))
            for kind, places in ledger.losses.items():
                lost = system.at(places)
                book(self.terms.index(kind), {"water": lost[0]} | self._totals(mixture, lost[1:]))
            book(2, self._totals(mixture, terms["transfer"]))
            made = self._totals(mixture, terms["made"][:count])
            # No process may make what is conserved. Leaving that out here shows one that does as an error.
            conserved = [name for name in mixture.contents if name in made and name not in mixture.species]
            book(3, {name: amount for name, amount in made.items() if name not in conserved})
            if terms["made"].numel() > count:
                released = self._totals(mixture, ca.vertcat(ca.SX.zeros(count), terms["made"][count:]))
                book(4, {name: released[name] for name in conserved})
        if len(media) > 1:
            # A translator turns species into others. Only water and what all of its media conserve carry over.
            for quantity in rows.keys() - {"water", *set.intersection(*media.values())}:
                rows[quantity][3] = rows[quantity][1] - rows[quantity][0] + rows[quantity][4]
        return rows


def _accounts(system: System) -> _Accounts:
    return system.cached("accounts", lambda: _Accounts(system))


def integrals(system: System) -> Integrals:
    """What a run must integrate to give its balances and key figures."""
    return _accounts(system).integrals


def audited(solution: Solution) -> Trajectory:
    """The ends of a run, with its `integrals`. Where no time passes, these are the rates."""
    solution._require_times()
    if solution._audit is None:
        system, run = solution._system, solution._trajectory
        if len(run.times) == 1:
            again = replace(run, integrals=_accounts(system).rates(run.times, run.x, run.z, run.inputs)[0])
        else:
            # The run is repeated with these integrals, so that other runs need not carry them.
            ends, rtol = run.times[[0, -1]], min(run.rtol, 1e-6)
            again = integrate(system, ends, run.x[0], run.z[0], run.inputs, rtol, run.max_step, integrals(system))
        if again.failure is not None:
            raise again.failure
        solution._audit = again
    return solution._audit


def means(system: System, run: Trajectory) -> figures.Means:
    """The means that key figures and streams need, from an audited run."""
    accounts = _accounts(system)
    assert run.integrals is not None
    totals = run.integrals[accounts.places[len(accounts.places) - len(accounts.averaged) :]]
    return dict(zip(accounts.averaged, (totals / (np.ptp(run.times) or 1.0)).tolist(), strict=True))


def inventory(system: System, trajectory: Trajectory, quantity: str) -> pd.DataFrame:
    """What each unit that holds water stores of one quantity of the balance: times by units."""
    accounts = _accounts(system)
    if quantity not in accounts.units:
        raise UnknownNameError(f"The plant holds no {quantity!r}. {hint(quantity, accounts.units)}")
    holders = {ledger.name for ledger in system.ledgers if ledger.terms}
    cells = {unit: row[-1] for (unit, key), row in accounts.rows.items() if key == quantity and unit in holders}
    stored = system.cached(("inventory", quantity), lambda: Evaluator(system, ca.vertcat(ca.SX(0, 1), *cells.values())))
    values = stored(trajectory.times, trajectory.x, trajectory.z, trajectory.inputs)
    return pd.DataFrame(values, pd.Index(trajectory.times, name="time"), list(cells))


def mass_balance(system: System, trajectory: Trajectory, steady: bool) -> pd.DataFrame:
    """Totals over an audited run or, at steady state, rates per day."""
    accounts, ends, inputs = _accounts(system), [0, -1], trajectory.inputs
    times, x, z = trajectory.times[ends], trajectory.x[ends], trajectory.z[ends]
    assert trajectory.integrals is not None
    flat = trajectory.integrals[accounts.places[: len(accounts.rows) * (len(accounts.terms) - 1)]]
    flat = flat if steady or times[1] > times[0] else np.zeros_like(flat)
    held = accounts.stored(times, x, z, inputs)
    index = pd.MultiIndex.from_arrays(list(zip(*accounts.rows, strict=True)) or [[], []], names=["unit", "quantity"])
    table = pd.DataFrame(
        np.column_stack([flat.reshape(len(accounts.terms) - 1, -1).T, held[1] - held[0]]), index, accounts.terms
    )
    table["error"] = table.inflow - table.outflow + table.transfer + table.reaction - table.gas - table.stored
    table["error"] -= table[accounts.losses].sum(axis=1)
    throughput = table[accounts.terms].abs().max(axis=1)
    if not steady:
        # A closed unit has no throughput, so what it holds is the measure.
        throughput = throughput.where(table.inflow + table.outflow != 0, np.maximum(throughput, np.abs(held[0])))
    # A species that is absent leaves rounding errors, which are no share of anything.
    table["relative"] = table.error.abs() / np.maximum(throughput, 1e-9)
    table["measure"] = [accounts.units[quantity] + ("/d" if steady else "") for _, quantity in accounts.rows]
    return table
