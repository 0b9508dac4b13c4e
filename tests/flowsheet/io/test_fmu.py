import contextlib
import json
import subprocess
import sys
import zipfile

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from lone_unit import alone

import flowsheet as fs
from components.control.clocks import Noise
from components.plants import bsm1
from flowsheet.command.main import main

fmpy = pytest.importorskip("fmpy")
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

DAY = 86400
EFFLUENT = ["effluent.inlet.S_NH", "effluent.inlet.TSS", "effluent.inlet.flow", "tank5.S_O"]
OUTPUTS = ["u.level", "u.running", "u.starts", "u.dosed", "u.fed", "u.noisy", "u.root", "u.ticks", "u.height"]
LOAD = fs.periodic(pd.Series([0.0, 3.0, 1.0], [0.0, 0.11, 0.17]), 0.3)


def station_equations(s):
    yield fs.Eq(fs.der(s.level), s.inflow - s.pumping * s.running)
    yield fs.When(s.level > 2, {s.running: 1, s.starts: s.starts + 1})
    yield fs.When(s.level < 0.5, {s.running: 0})
    yield fs.Limit(s.level, max=5, message="the sump is at {value} m", advice="Pump more.")
    yield fs.Limit(s.level, max=3, message="the sump is 60% full", warn=True)
    # A pulse of nine seconds, twice a day.
    yield fs.Eq(fs.der(s.dosed), 1e4 * (ca.fmod(s.time + 0.3, 0.5) < 1e-4))
    yield fs.When(s.time > 0.25, {s.ticks: s.ticks + 1})
    yield fs.When(s.load > 2, {s.ticks: s.ticks + 10})
    yield fs.When(s.inflow > 30, {s.ticks: s.ticks + 100})
    yield fs.Eq(fs.der(s.fed), s.load)
    yield fs.Eq(fs.der(s.noisy), s.noise)
    yield fs.Eq(s.root**3 + s.root, s.inflow + s.level)
    yield fs.Eq(fs.der(s.height), s.speed)
    yield fs.Eq(fs.der(s.speed), -s.gravity)
    yield fs.When(s.height < 0, {s.speed: -0.7 * s.speed})


class Station(fs.Component):
    inflow = fs.Input(20.0, "m/d", min=0)
    load = fs.Input(0.0, "g/d")
    noise = fs.Input(0.0, "-")
    pumping = fs.Parameter(50.0, "m/d", above=0)
    gravity = fs.Parameter(0.0, "m/d2")
    first_level = fs.Parameter(1.0, "m")
    level = fs.State(lambda s: s.first_level, "m")
    running = fs.Discrete(0, "-")
    starts = fs.Discrete(0, "-")
    ticks = fs.Discrete(0, "-")
    dosed = fs.State(0.0, "g")
    fed = fs.State(0.0, "g")
    noisy = fs.State(0.0, "d")
    height = fs.State(1.0, "m")
    speed = fs.State(0.0, "m/d")
    root = fs.Variable("-")
    equations = station_equations


@pytest.fixture(scope="module")
def station():
    plant = fs.Flowsheet()
    plant.add("u", Station(load=LOAD, noise=Noise(1, interval="1 h")))
    return plant.compile()


@pytest.fixture(scope="module", params=[2, 3])
def station_fmu(station, tmp_path_factory, request):
    path = tmp_path_factory.mktemp("fmu") / "1 pump-station.fmu"
    return str(station.export_fmu(path, ["u.inflow"], OUTPUTS, until=3, version=request.param))


@pytest.fixture(scope="module")
def benchmark(tmp_path_factory):
    model = bsm1.build().compile()
    steady = model.steady_state()
    path = tmp_path_factory.mktemp("fmu") / "bsm1.fmu"
    model.export_fmu(path, inputs=["tank5.kla", "feed.flow"], outputs=EFFLUENT, start=steady)
    return model, steady, str(path)


class Instance:
    """An initialised FMU of either version, by the names of its variables."""

    def __init__(self, description, folder, values, start):
        self.references = {variable.name: variable.valueReference for variable in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(folder, description)
        self.old = description.fmiVersion == "2.0"
        self.time = start
        self.set(values)
        if self.old:
            self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode(**{} if self.old else {"startTime": start})
        self.fmu.exitInitializationMode()

    def set(self, values):
        write = self.fmu.setReal if self.old else self.fmu.setFloat64
        write([self.references[name] for name in values], list(values.values()))

    def __getitem__(self, name):
        return (self.fmu.getReal if self.old else self.fmu.getFloat64)([self.references[name]])[0]

    def step(self, seconds):
        self.fmu.doStep(self.time, seconds)
        self.time += seconds


@pytest.fixture
def instantiate(tmp_path):
    with contextlib.ExitStack() as stack:

        def make(path, values=None, start=0):
            folder = tmp_path / "unpacked"
            if not folder.exists():
                fmpy.extract(path, folder)
            instance = Instance(fmpy.read_model_description(path), str(folder), values or {}, start)
            stack.callback(instance.fmu.freeInstance)
            return instance

        yield make


IMPORTER = """
import json, sys
sys.modules.update(dict.fromkeys(["flowsheet", "components", "casadi"]))
import fmpy, numpy as np
from fmpy.validation import validate_fmu
air = np.array([(0, 120), (21600, 120), (21600, 20), (86400, 20)], dtype=[("time", float), ("tank5.kla", float)])
values = {"feed.flow": 25000, "medium.mu_A": 0.45}
run = fmpy.simulate_fmu(sys.argv[1], stop_time=86400, output_interval=900, start_values=values, input=air)
print(json.dumps([validate_fmu(sys.argv[1]), {name: run[name].tolist() for name in run.dtype.names}]))
"""


def test_bsm1_validates_and_runs_without_this_package(benchmark, tmp_path):
    model, steady, path = benchmark
    printed = subprocess.check_output([sys.executable, "-c", IMPORTER, path], cwd=tmp_path)
    problems, run = json.loads(printed.splitlines()[-1])
    assert problems == []
    parameters = {"tank5.kla": fs.steps({0: 120, "6 h": 20}), "feed.flow": 25000, "medium.mu_A": 0.45}
    own = model.simulate(np.array(run["time"]) / DAY, steady, parameters, rtol=1e-8, method="idas")
    for name in EFFLUENT:
        assert run[name] == pytest.approx(own[name].to_numpy(), rel=5e-4)


def test_variables_keep_their_names_units_and_ranges(benchmark):
    model, _, path = benchmark
    description = fmpy.read_model_description(path)
    variables = {variable.name: variable for variable in description.modelVariables}
    assert variables.keys() == {*model.parameters, *EFFLUENT, "time"}
    air = variables["tank5.kla"]
    assert (air.causality, air.unit, float(air.start), float(air.min)) == ("input", "1/d", 84, 0)
    assert (variables["tank5.volume"].causality, variables["tank5.volume"].unit) == ("parameter", "m3")
    flow = next(unit.baseUnit for unit in description.unitDefinitions if unit.name == "m3/d")
    assert (flow.m, flow.s, flow.factor) == (3, -1, pytest.approx(1 / DAY))
    direct = {each.variable.name: [read.name for read in each.dependencies] for each in description.outputs}
    assert (direct["effluent.inlet.flow"], direct["tank5.S_O"]) == (["feed.flow"], [])


def test_two_instances_share_nothing(benchmark, instantiate):
    model, steady, path = benchmark
    cases = [{"tank5.kla": 30, "tank3.volume": 900}, {"tank5.kla": 200}]
    instances = [instantiate(path, case) for case in cases]
    for _ in range(12):
        for instance in instances:
            instance.step(3600)
    for case, instance in zip(cases, instances, strict=True):
        own = model.simulate([0, 0.5], steady, case, method="idas")
        assert [instance[name] for name in EFFLUENT] == pytest.approx([own[n].iloc[-1] for n in EFFLUENT], rel=5e-4)


@pytest.mark.parametrize("interval", [600, 21600])
def test_events_timers_and_series_follow_the_own_run(station, station_fmu, instantiate, interval):
    assert validate_fmu(station_fmu) == []
    instance = instantiate(station_fmu, {"u.first_level": 1.63, "u.inflow": 21})
    rows = []
    for time in range(0, 2 * DAY + 1, interval):
        rows.append([instance[name] for name in OUTPUTS])
        if time == DAY:
            instance.set({"u.inflow": 37})
        instance.step(interval)
    # The importer has read its outputs before it changes the input.
    parameters = {"u.first_level": 1.63, "u.inflow": fs.steps({0: 21, 1 + 1e-9: 37})}
    own = station.simulate(np.linspace(0, 2, len(rows)), None, parameters, rtol=1e-9, method="idas")
    assert np.array(rows) == pytest.approx(np.column_stack([own[name] for name in OUTPUTS]), rel=1e-4, abs=1e-5)
    assert (rows[-1][3], rows[-1][7]) == (pytest.approx(4), 1 + 70 + 100)


def test_an_output_follows_an_input_at_once_and_events_wait_for_the_step(station_fmu, instantiate):
    instance = instantiate(station_fmu)
    instance.set({"u.inflow": 67})
    assert (instance["u.root"], instance["u.ticks"]) == (pytest.approx(4), 0)
    instance.set({"u.inflow": 9})
    instance.step(60)
    assert instance["u.ticks"] == 0


def test_a_parameter_changes_on_the_way_and_a_saved_state_returns(station_fmu, instantiate):
    instance = instantiate(station_fmu)
    instance.step(0.06 * DAY)
    state = instance.fmu.getFMUState() if hasattr(instance.fmu, "getFMUState") else instance.fmu.getFMUstate()
    instance.set({"u.pumping": 30})
    instance.step(0.01 * DAY)
    assert instance["u.level"] == pytest.approx(1.6)
    (getattr(instance.fmu, "setFMUState", None) or instance.fmu.setFMUstate)(state)
    instance.time = 0.06 * DAY
    instance.step(0.01 * DAY)
    assert instance["u.level"] == pytest.approx(1.4)


def test_the_importer_sets_the_clock(station, station_fmu, instantiate):
    instance = instantiate(station_fmu, start=0.61 * DAY)
    instance.step(DAY)
    own = station.simulate([0.61, 1.61], rtol=1e-9, method="idas")
    assert [instance[name] for name in OUTPUTS] == pytest.approx([own[name].iloc[-1] for name in OUTPUTS], rel=1e-4)


@pytest.mark.parametrize(
    ("values", "days", "messages"),
    [
        ({"u.inflow": 80}, 1, ["60% full", "the sump is at 5.0", "(0.1125", "Pump more."]),
        ({"u.gravity": 100}, 2, ["Events chatter", "height < 0"]),
        ({}, 4, ["leaves the data for u.noise (0 to 3 d)"]),
        ({"u.pumping": 0}, 1, ["u.pumping is 0, but must be above 0 m/d"]),
        ({"u.inflow": np.nan}, 1, ["u.inflow is nan"]),
        ({"u.level": 1}, 1, ["neither an input nor a parameter"]),
        ({}, -1, ["must go forward"]),
    ],
)
def test_what_goes_wrong_is_an_error_in_words(station_fmu, instantiate, capfd, values, days, messages):
    with pytest.raises(FMICallException):
        instantiate(station_fmu, values).step(days * DAY)
    said = capfd.readouterr().out
    assert [message for message in messages if message not in said] == []


def test_an_event_that_has_fired_does_not_fire_again_in_the_fmu(station, tmp_path, instantiate):
    before = station.simulate([0, 0.3], method="idas")
    path = str(station.export_fmu(tmp_path / "later.fmu", outputs="u.ticks", start=before, until=1))
    assert float(fmpy.read_model_description(path).defaultExperiment.startTime) == pytest.approx(0.3 * DAY)
    assert instantiate(path, start=0.3 * DAY)["u.ticks"] == 11


def test_the_command_exports_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tank.py").write_text(
        "import flowsheet as fs\nfrom components import *\nplant = fs.Flowsheet(Tracer())\n"
        "units = {'feed': Influent(1000), 'tank': Tank(volume=500), 'out': Sink()}\n"
        "plant.connect(*(plant.add(name, unit) for name, unit in units.items()))\n"
    )
    (tmp_path / "flow.csv").write_text("time,flow\n0,2000\n1,2000\n2,3000\n")
    flags = ["--input", "feed.C", "--input", "feed.flow=flow.csv", "--set", "tank.volume=1000", "--fmi", "3"]
    assert main(["export", "tank.py", *flags]) == 0
    assert "Wrote tank.fmu" in capsys.readouterr().out
    first = fmpy.simulate_fmu("tank.fmu", stop_time=DAY, start_values={"feed.C": 0})["out.inlet.flow"]
    assert first == pytest.approx(2000)
    assert len(zipfile.ZipFile("tank.fmu").namelist()) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": "plant.zip"}, "ends in .fmu"),
        ({"inputs": ["u.level"]}, "u.level is a state or a result"),
        ({"inputs": ["u.inflow", "u.inflow"]}, "u.inflow twice"),
        ({"inputs": "u.inflow", "outputs": "u.inflow"}, "an input and an output"),
        ({"outputs": ["u.levle"]}, "Did you mean 'u.level'"),
        ({"outputs": None}, "at least one output"),
        ({"version": 1}, "FMI 1 is not served"),
        ({"platforms": ["win32"]}, "not made for the platform 'win32'"),
        ({"method": "idas"}, "cannot hold the method 'idas'"),
        ({"parameters": {"u.noise": Noise(1, interval="1 min")}, "until": 3650}, "u.noise"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(station, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fs.FlowsheetError, match=message):
        station.export_fmu(**{"path": "plant.fmu", "outputs": "u.level"} | arguments)
    assert list(tmp_path.iterdir()) == []


def test_no_compiler_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWSHEET_CC", "none")
    model = alone(lambda s: [fs.Eq(fs.der(s.x), -s.x)], x=fs.State(1.0, "-"))
    with pytest.raises(fs.FlowsheetError, match="without a C compiler"):
        model.export_fmu(tmp_path / "plant.fmu", outputs="u.x")
