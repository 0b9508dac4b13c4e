"""Key figures and features, against the closed form of a tank that fills with tracer."""

import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import flowsheet as fs
from components import Influent, Sink, Tank, Tracer

MEAN = 10 * (1 - (1 - np.exp(-4)) / 4)


@pytest.mark.parametrize("balance", [False, True])
def test_means_and_totals_do_not_depend_on_the_reported_times(build, balance):
    plant = build()
    plant.key_figure("mean", plant["tank"].outlet.C)
    plant.key_figure("lowest", "tank.outlet.C", "min")
    plant.key_figure("highest", "tank.outlet.C", "max")
    plant.key_figure("last", "rod.height[3]", "final")
    plant.key_figure("load", "drain.inlet.load.C", "total", unit="kg")
    plant.key_figure("exposure", "tank.outlet.C", "total")
    table = plant.compile().simulate([0, 2], balance=balance).key_figures()
    assert table.value.tolist() == pytest.approx([MEAN, 0, 10 * (1 - np.exp(-4)), 3.5, 0.2 * MEAN, 2 * MEAN], rel=1e-4)
    assert table.unit.tolist() == ["g/m3", "g/m3", "g/m3", "K", "kg", "g/m3 d"]


def test_a_weighted_mean_of_two_ramps(build):
    plant = build()
    plant.key_figure("weighted", "feed.outlet.C", weight="feed.flow")
    ramps = pd.DataFrame({"flow": [0, 100], "C": [0, 6]}, [0, 1])
    table = plant.compile().simulate([0, 1], parameters={"feed": ramps}).key_figures()
    assert table.value["weighted"] == pytest.approx(4, rel=1e-4)


def test_a_total_is_right_across_a_kink_that_no_state_feels():
    class Excess(fs.Component):
        level, over = fs.Input(0.0, "m3/d"), fs.Variable("m3/d")

        def equations(self):
            yield fs.Eq(self.over, ca.fmax(self.level - 7, 0))

    plant = fs.Flowsheet()
    plant.add("weir", Excess(level=pd.Series([0, 10, 0], [0, 1, 2])))
    plant.key_figure("spilled", "weir.over", "total")
    assert plant.compile().simulate([0, 2]).key_figures().value["spilled"] == pytest.approx(0.9, rel=1e-3)


def test_at_steady_state_a_total_is_a_rate():
    plant = fs.Flowsheet(medium=Tracer(decay=2))
    feed = plant.add("feed", Influent(flow=100, concentrations={"C": 10}))
    plant.connect(feed, plant.add("tank", Tank(volume=50)), plant.add("drain", Sink()))
    plant.key_figure("load", "drain.inlet.load.C", "total", unit="kg")
    assert plant.compile().steady_state().key_figures().loc["load"].tolist() == [pytest.approx(0.5), "kg/d"]


def test_one_run_gives_the_balance_of_two(model, monkeypatch):
    twice = model.simulate([0, 1, 2]).mass_balance()
    once = model.simulate([0, 1, 2], balance=True)
    monkeypatch.setattr("flowsheet.results.balance.repeat", None)
    pd.testing.assert_frame_equal(once.mass_balance(), twice, atol=1e-6)
    row = twice.loc["tank", "C"]
    assert [row.inflow, row.outflow, row.stored] == pytest.approx([2000, 200 * MEAN, 500 * (1 - np.exp(-4))], rel=1e-4)


def test_without_key_figures_the_mean_flows_stand_in(result):
    assert result.key_figures().value.to_dict() == pytest.approx({"Mean flow, feed": 100, "Mean flow, drain": 100})


def test_features_of_nested_flowsheets_come_along_and_pickle(build):
    plant = fs.Flowsheet()
    inner = build()
    inner.key_figure("mean", "tank.outlet.C")
    inner.feature("Tracer", "tank.outlet.C")
    plant.add("line", inner)
    plant.set({"line.rod.height": 1.0})
    result = pickle.loads(pickle.dumps(plant.compile())).simulate([0, 2])
    assert result.key_figures().value["line: mean"] == pytest.approx(MEAN, rel=1e-4)
    assert "line: Tracer" in result._repr_html_()


def test_a_feature_that_outlives_its_unit_is_left_out_with_a_warning(build):
    plant = build()
    plant.key_figure("gone", "tank.outlet.D")
    plant.key_figure("many", "rod.height")
    plant.key_figure("kept", "feed.flow")
    plant.feature("gone", "tnk.volume")
    result = plant.compile().simulate([0, 1])
    with pytest.warns(fs.FlowsheetWarning, match="'gone' is left out|several values") as caught:
        assert result.key_figures().index.tolist() == ["kept"]
    assert len(caught) == 2
    with pytest.warns(fs.FlowsheetWarning, match="Did you mean 'tank.volume'"):
        assert "Flows in and out" in result._repr_html_()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda plant: plant.key_figure("a", "feed.flow", "maximum"), "Did you mean 'max'"),
        (lambda plant: plant.key_figure("a", "feed.flow", "max", weight="feed.flow"), "Only a mean"),
        (lambda plant: plant.feature("feed.flow"), "a title and then names"),
        (lambda plant: plant.feature("a", 3), "not a int"),
        (lambda plant: plant.period("3 m"), "cannot be converted"),
        (lambda plant: plant.period(1, every=0), "above 0"),
    ],
)
def test_wrong_declarations_are_refused(build, declare, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        declare(build())


def test_the_report_weighs_streams_by_flow(model, tmp_path):
    ramps = pd.DataFrame({"flow": [0, 100], "C": [0, 6]}, [0, 1])
    model.simulate([0, 1], parameters={"feed": ramps}).report(tmp_path / "report.html")
    assert '<td>g/m3</td><td class="number">4</td>' in (tmp_path / "report.html").read_text("utf-8")
