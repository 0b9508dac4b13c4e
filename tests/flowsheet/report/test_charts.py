import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from flowsheet.report.charts import Bars, Curves, Map, outline
from flowsheet.report.digits import figure
from flowsheet.report.inline import chart_svg


def drawn(chart):
    return ElementTree.fromstring(chart_svg(chart))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (-0.0, "0"), (1.73333, "1.733"), (9999.7, "10,000"), (-18446.2, "-18,446"), (2.5e-7, "2.5e-7"),
     (3.14159e12, "3.142e12"), (np.nan, "n/a")],
)  # fmt: skip
def test_figures(value, text):
    assert figure(value) == text


def test_values_read_off_the_axis_are_the_values_drawn():
    random = np.random.default_rng(2)
    for _ in range(12):
        values = (random.normal(size=5) + random.choice([0, 10, -1e4])) * 10.0 ** random.integers(-12, 12)
        svg = drawn(Curves("", "Time [d]", np.arange(5.0), "g", {"a": values}))
        labels = [text for text in svg.findall(".//{*}text") if "text-anchor: end" in text.get("style")]
        marks = [(float(text.get("y")) - 4.18, float(text.text.replace(",", ""))) for text in labels]
        path = svg.find(".//{*}g[@class='curve']/{*}path").get("d")
        pixels = [float(y) for y in re.findall(r"[ML] [\d.]+ ([\d.]+)", path)]
        assert len(marks) >= 2
        assert np.polyval(np.polyfit(*zip(*marks, strict=True), 1), pixels) == pytest.approx(
            values, abs=5e-3 * np.ptp(values)
        )


@pytest.mark.parametrize(
    "values", [[0, 0, 0], [5, 5 + 1e-13, 5], [np.nan] * 3, [1, np.inf, 2], [1e-200, 0, 0], [-3] * 3]
)
def test_flat_and_missing_values_still_give_a_chart(values):
    values, points = np.array(values, dtype=float), np.arange(3.0)
    curves = Curves("", "x", points, "", {"a": values})
    for chart in (
        curves,
        Bars("", "", dict(zip("abc", values, strict=True))),
        Map("", "t", points, np.tile(values, (3, 1)), curves),
    ):
        numbers = [
            text for element in drawn(chart).iter() for key, text in element.items() if key in ("d", "x", "y", "width")
        ]
        assert numbers and not re.search("nan|inf", " ".join(numbers))


def test_thinning_a_long_curve_keeps_a_peak_of_one_sample():
    times = np.linspace(0, 3650, 500_000)
    values = np.sin(times)
    values[[123_457, 400_001]] = 9, -9
    rows = outline(times, values, 500)
    assert len(rows) <= 1002
    assert {0, 123_457, 400_001, 499_999} <= set(rows)


@pytest.mark.parametrize("downward", [True, False])
def test_a_map_is_dark_where_and_when_the_value_is_high(downward):
    times, values = np.array([0, 1, 2, 10.0]), np.zeros((4, 2))
    values[3, 0] = 1
    sections = Curves("", "Depth", np.array([0.5, 1.5]), "", {"a": values[0]}, True, downward)
    address = drawn(Map("", "t", times, values, sections)).find(".//{*}image").get("{http://www.w3.org/1999/xlink}href")
    # matplotlib stores an image upside down, and turns it over by a transform.
    dark = np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("L"))[::-1] < 100
    upper, lower = dark[2], dark[-3]
    assert (upper if downward else lower).mean() == pytest.approx(0.4, abs=0.01)
    assert not (lower if downward else upper).any() and not dark[2:-2, 2].any()
