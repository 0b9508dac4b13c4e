"""The biofilm, against the closed forms of Harremoës (1978), "Biofilm kinetics"."""

import numpy as np
import pytest

import flowsheet as fs
from components import ASM1, ASM3, BiofilmReactor, Influent, Sink, Solids, Tracer

DIFFUSIVITY = 1e-4


class ZeroOrder(fs.Medium):
    C = fs.Species(nominal=0.01)
    k = fs.Parameter(1e5, "g/m3/d")

    def processes(self, c):
        yield fs.Process("uptake", self.k * c.C / (1e-4 + c.C), {"C": -1})


def reactor(medium, feed, flow=1e9, volume=1, **unit):
    plant = fs.Flowsheet(medium)
    film = plant.add("film", BiofilmReactor(volume, **unit))
    plant.connect(plant.add("feed", Influent(flow, feed)), film, plant.add("out", Sink()))
    return plant.compile()


def flux(medium, layers, thickness, boundary_layer=0):
    unit = {"diffusivity": DIFFUSIVITY, "diffusion_ratio": 1, "boundary_layer": boundary_layer}
    steady = reactor(medium, {"C": 10}, layers=layers, thickness=thickness, **unit).steady_state()
    return steady["film.flux.C"], steady["film.C"]


@pytest.mark.parametrize(("thiele", "boundary_layer"), [(0.5, 0), (4, 0), (4, 1e-4)])
def test_first_order_kinetics_converge_at_second_order(thiele, boundary_layer):
    thickness = 4e-4
    rate = DIFFUSIVITY * (thiele / thickness) ** 2
    resistance = 1 / (np.sqrt(rate * DIFFUSIVITY) * np.tanh(thiele)) + boundary_layer / DIFFUSIVITY
    found = np.array([flux(Tracer(decay=rate), layers, thickness, boundary_layer) for layers in (10, 20, 40)])
    errors = np.abs(found[:, 0] * resistance / found[:, 1] - 1)
    assert errors[0] < 0.01
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.15)


def test_zero_order_kinetics_are_of_half_order_in_a_deep_film():
    found = np.array([flux(ZeroOrder(), layers, 4e-4) for layers in (10, 80)])
    errors = np.abs(found[:, 0] / np.sqrt(2 * DIFFUSIVITY * 1e5 * found[:, 1]) - 1)
    assert errors[0] < 0.02
    assert errors[1] < 5e-4


def test_zero_order_kinetics_use_the_whole_of_a_thin_film():
    assert flux(ZeroOrder(), 10, 1e-4)[0] == pytest.approx(1e5 * 1e-4, rel=1e-4)


def test_attachment_and_detachment_set_the_thickness_of_an_inert_film():
    steady = reactor(Solids(), {"X": 200}, attachment=0.01, detachment=500).steady_state()
    assert steady["film.thickness"] == pytest.approx(np.sqrt(0.01 * 200 / 40000 / 500), rel=1e-5)
    assert steady["film.attached_solids"] == pytest.approx(40000 * steady["film.thickness"], rel=1e-5)


@pytest.mark.parametrize(("medium", "ammonium", "nitrifiers"), [(ASM1(), "S_NH", "X_BA"), (ASM3(15), "S_NH4", "X_A")])
def test_a_moving_bed_nitrifies_where_suspended_sludge_washes_out(medium, ammonium, nitrifiers):
    steady = reactor(medium, {"S_S": 20, ammonium: 25, "S_ALK": 7}, 800, 100, kla=500).steady_state()
    # Moving beds remove about 1 g of nitrogen per m2 and day.
    assert 0.5 < steady[f"film.flux.{ammonium}"] < 1.5
    assert steady[f"film.{nitrifiers}"] < 10
    assert (np.diff(steady[f"film.film.{medium.oxygen}"]) < 0).all()
    assert steady.mass_balance().relative.max() < 1e-7
