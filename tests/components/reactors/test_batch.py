"""The sequencing batch reactor."""

import numpy as np
import pytest

import flowsheet as fs
from components import (
    ADM1,
    ASM1,
    ASM3,
    WATS,
    ASM2d,
    BatchColumn,
    BatchReactor,
    Influent,
    LogStress,
    Phase,
    Sink,
    Solids,
    Tracer,
    performance,
)

HOUR = 1 / 24


def batch(medium, feed, **unit):
    plant = fs.Flowsheet(medium)
    reactor = plant.add("reactor", BatchReactor(**unit))
    plant.connect(plant.add("feed", Influent(concentrations=feed)), reactor, plant.add("effluent", Sink()))
    plant.connect(reactor.waste, plant.add("sludge", Sink()))
    plant.connect(reactor.fill_flow, "feed.flow")
    return plant.compile()


@pytest.mark.parametrize(
    "medium",
    [ASM1(), ASM2d().carrying_temperature(), ASM3(), WATS(), ADM1(), Solids(), Tracer(decay=3)],
    ids=lambda medium: type(medium).__name__,
)
def test_the_balance_closes_over_a_cycle(medium):
    feed = {name: species.start or 20 * (species.unit == "g/m3") for name, species in medium.species.items()}
    feed |= {"S_ALK": 7} if "S_ALK" in feed else {}
    model = batch(medium, feed, layers=3, waste_rate=2000, kla=0 if medium.oxygen is None else 200)
    run = model.simulate(np.linspace(0, 6.5 * HOUR, 14), balance=True, rtol=1e-8, method="idas")
    assert run.mass_balance().outflow["reactor", "water"] == pytest.approx(400 + 2000 / 96, rel=1e-5)
    errors = run.mass_balance().relative
    assert errors.max() < 1e-4
    assert errors[errors.index.isin(["water", "COD", "N", "P"], "quantity")].max() < 1e-6


def test_phases_end_by_level_by_condition_and_by_time():
    phases = [
        Phase("fill", "2 h"),
        Phase("react", "9 h", until="C < 2"),
        Phase("settle", "1 h"),
        Phase("decant", "1 h"),
    ]
    model = batch(Tracer(decay=12), {"C": 10}, phases=phases)
    events = model.simulate([0, 13.5 * HOUR], rtol=1e-9).events
    filled = 400 * 10 * (1 - np.exp(-0.5)) / 0.5 / 1000
    reacted = HOUR + np.log(filled / 2) / 12
    expected = [HOUR, reacted, reacted + HOUR, reacted + HOUR + 400 / 14400, 13 * HOUR]
    assert list(events["time"]) == pytest.approx(expected, rel=1e-6)
    assert list(events["condition"][:2]) == ["fill ends: full", "react ends: C at its limit"]


def test_a_phase_whose_condition_holds_already_is_passed_over():
    phases = [Phase("fill", "1 h"), Phase("react", "2 h", until="C < 50"), Phase("decant", "1 h")]
    events = batch(Tracer(), {"C": 10}, phases=phases, waits=False, min_volume=800).simulate([0, 1.5 * HOUR]).events
    assert list(events["time"] / HOUR) == pytest.approx([0.5, 0.5, 5 / 6, 4 / 3, 4 / 3], rel=1e-6)


@pytest.mark.parametrize("compression", [None, LogStress()], ids=["hindered", "compressed"])
def test_it_settles_as_a_column_does(compression):
    times = np.linspace(0, 0.9 * HOUR, 4)
    model = batch(Solids(), {}, phases=[Phase("settle", "1 h")], layers=20, compression=compression, c={"X": 3000})
    plant = fs.Flowsheet()
    plant.add("column", BatchColumn(height=3, layers=20, initial=3000, compression=compression))
    column = plant.compile().simulate(times)["column.solids"].to_numpy()
    assert model.simulate(times)["reactor.solids"].to_numpy() == pytest.approx(column, rel=1e-3, abs=0.01)


def test_the_cycle_of_a_decaying_tracer():
    cycle = batch(Tracer(decay=2), {"C": 10}).periodic_state("6 h")
    fed = 400 * 10 * (1 - np.exp(-2 * HOUR)) / (2 * HOUR) * np.exp(-2 * 5 * HOUR) / 1000
    kept = 0.6 * np.exp(-2 * 6 * HOUR)
    assert cycle["reactor.C"].iloc[0] == pytest.approx(fed / (1 - kept), rel=1e-4)
    assert cycle.stats["multiplier"] == pytest.approx(kept, rel=1e-2)


def test_air_and_mixers_count_only_while_they_run():
    run = batch(Tracer(), {"C": 10}).simulate([0, 6 * HOUR])
    assert performance.aeration_energy(run) == pytest.approx(3 / 6 * 1000 * 240 * 8 / 1800, rel=1e-4)
    assert performance.mixing_energy(run) == pytest.approx(1 / 6 * 24 * 0.005 * 800, rel=1e-4)


def test_it_has_no_steady_state():
    with pytest.raises(fs.SimulationError, match="periodic_state"):
        batch(Tracer(), {"C": 10}).steady_state()


@pytest.mark.parametrize(
    ("phases", "message"),
    [
        (lambda: [Phase("rest", "1 h")], "no phase 'rest'"),
        (lambda: [Phase("react", "1 m")], "duration"),
        (lambda: [Phase("react", "1 h", until="low")], "one comparison"),
        (lambda: [Phase("react", "1 h", until="S_NH < 1")], "reads no value"),
        (lambda: [Phase("react", "1 h", until="C < 1 m")], "The limit in"),
        (lambda: [Phase("settle", "1 h", aerated=True, mixed=False)], "Air mixes"),
        (lambda: ["fill"], "must list a Phase"),
        (lambda: [Phase("waste", "9 h")], "runs empty"),
    ],
)
def test_bad_phases_are_explained(phases, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        batch(Tracer(), {}, phases=phases(), waste_rate=9000).simulate([0, 1])
