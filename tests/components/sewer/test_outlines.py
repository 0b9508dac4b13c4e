"""Tabulated sections against the geometry that they stand for."""

import math

import casadi as ca
import numpy as np
import pytest

import flowsheet as fs
from components.sewer import section_outlines as outlines
from components.sewer.numerics.lumped import QuickCircle
from components.sewer.sections import Circle, Trapezoidal

# Each has its full area and its full perimeter.
SECTIONS = {
    "ellipse": (outlines.ellipse(1, 2), math.pi / 2, 4.84422),
    "horseshoe": (outlines.named_section("horseshoe", 2), 3.3173, 6.5338),
    "half-filled circle": (outlines.filled_circle(2, 1), math.pi / 2, math.pi + 2),
    "parabola": (outlines.power_channel(1, 2), 4 / 3, math.sqrt(5) + math.asinh(2) / 2),
    "round bottom": (outlines.round_bottom_box(3, 2), 4 + math.pi / 2, 6 + math.pi),
    "round top": (outlines.round_top_box(3, 2), 4 + math.pi / 2, 6 + math.pi),
    "vee bottom": (outlines.vee_bottom_box(3, 2, 1), 5, 6 + 2 * math.sqrt(2)),
    "strip": (outlines.channel_strip(1, 4, 1), 4, 5),
    "diamond": (outlines.custom_section([(0, 0), (1, 2), (2, 0)]), 2, 4 * math.sqrt(2)),
    "gothic": (outlines.named_section("gothic", 1), 0.6554, 0.6554 / 0.2269),
}


def columns(wetted):
    return np.array([ca.DM(item).full().ravel() for item in wetted])


@pytest.mark.parametrize("name", SECTIONS)
def test_a_section_has_the_measures_of_its_outline_and_finds_its_depth_again(name):
    section, area, perimeter = SECTIONS[name]
    depths, areas, _, perimeters = columns(section.at_depth(ca.DM(np.linspace(0.01, 1, 40) * section.height)))
    assert (areas[-1], perimeters[-1]) == pytest.approx((area, perimeter), rel=1e-3)
    assert columns(section.at_filling(ca.DM(areas[:-1] / section.full_area)))[0] == pytest.approx(depths[:-1])


@pytest.mark.parametrize(
    ("section", "exact", "within"),
    [
        (QuickCircle(1.0), Circle(1.0), 3e-4),
        (outlines.ellipse(1, 1), Circle(1.0), 0.015),
        (outlines.transect([(0, 6), (2, 5), (5, 5), (7, 6)]), Trapezoidal(3, 1, 2), 0.015),
    ],
)
def test_a_quick_section_has_the_area_and_the_conveyance_of_the_exact_one(section, exact, within):
    depths = ca.DM(np.linspace(0.1, 0.99, 50))
    (_, area, _, wall), (_, true_area, _, true_wall) = (columns(each.at_depth(depths)) for each in (section, exact))
    assert area == pytest.approx(true_area, rel=within)
    assert area ** (5 / 3) / wall ** (2 / 3) == pytest.approx(true_area ** (5 / 3) / true_wall ** (2 / 3), rel=within)


def test_the_conveyances_of_a_channel_and_its_rougher_overbank_add_up():
    ground = [(0, 2), (0, 1), (10, 1), (10, 0), (12, 0), (12, 2)]
    full = outlines.transect(ground, (10, 12), (3, 1)).at_depth(2.0)
    expected = 4 * (4 / 5) ** (2 / 3) + 10 * (10 / 11) ** (2 / 3) / 3
    assert float(full.area ** (5 / 3) / full.perimeter ** (2 / 3)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: outlines.transect([(0, 1), (5, 1)]), "holds no water"),
        (lambda: outlines.transect([(5, 1), (0, 0), (6, 1)]), "left to right"),
        (lambda: outlines.custom_section([(0.5, 1), (1, 1)]), "rise from 0"),
        (lambda: outlines.filled_circle(1, 1), "below the diameter"),
        (lambda: outlines.named_section("pear", 1), "Choose from"),
    ],
)
def test_an_outline_that_makes_no_sense_is_refused(build, message):
    with pytest.raises(fs.FlowsheetError, match=message):
        build()
