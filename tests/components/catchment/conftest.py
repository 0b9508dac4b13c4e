import pytest

import flowsheet as fs
from components import Sink, Tracer
from components.catchment import RainGauge


@pytest.fixture(scope="session")
def drained():
    """Compile one subcatchment `land` under a `gauge`, which drains to `drain`."""

    def build(land, rain=0.0, medium=None):
        plant = fs.Flowsheet(medium=medium or Tracer())
        plant.connect(plant.add("land", land), plant.add("drain", Sink()))
        plant.connect(plant.add("gauge", RainGauge(rain)), "land.rain")
        return plant.compile()

    return build
