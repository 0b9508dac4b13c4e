"""The energy balance of the benchmark plant."""

from collections.abc import Iterator

import casadi as ca

import flowsheet as fs

TANKS = tuple(f"tank{number}" for number in range(1, 6))
PUMPS = {
    "recycle.side": 0.004,
    "wastage.outlet": 0.008,
    "wastage.side": 0.05,
    "primary.underflow": 0.075,
    "thickener.underflow": 0.06,
    "dewatering.outlet": 0.004,
}
"""The kWh that pump a cubic metre of each stream."""
_STIRRED_BELOW = 20.0
"""The kla, in 1/d, below which the air no longer keeps a tank mixed."""


class EnergyBalance(fs.Component):
    """Adds up what BSM2's plant uses, and what an engine makes of its methane. It acts on nothing."""

    kla = fs.Input((0.0,) * len(TANKS), "1/d", "Oxygen transfer coefficient of each tank, as set")
    volumes = fs.Input((0.0,) * len(TANKS), "m3", "Volume of each tank")
    flows = fs.Input((0.0,) * len(PUMPS), "m3/d", "Flow of each pump")
    digester_volume = fs.Input(0.0, "m3", "Volume of the digester, which is always stirred")
    heating = fs.Input(0.0, "kWh/d", "Heat that the digester needs")
    methane = fs.Input(0.0, "kg/d", "Methane that the digester gives")
    aeration_demand = fs.Parameter(8 / 1800, "kWh/m3", "Energy per unit of volume times kla", min=0)
    pump_demands = fs.Parameter(tuple(PUMPS.values()), "kWh/m3", "Energy of each pump", min=0)
    mixing_power = fs.Parameter(0.005, "kW/m3", "Power of the stirrers", min=0)
    electricity_yield = fs.Parameter(6.0, "kWh/kg", "Electricity from methane", min=0)
    heat_yield = fs.Parameter(7.0, "kWh/kg", "Heat from methane", min=0)
    aeration = fs.Variable("kWh/d", "Energy for aeration")
    pumping = fs.Variable("kWh/d", "Energy for pumping")
    mixing = fs.Variable("kWh/d", "Energy for mixing")
    electricity = fs.Variable("kWh/d", "Electricity from the gas engine")
    heat = fs.Variable("kWh/d", "Heat from the gas engine")
    net_electricity = fs.Variable("kWh/d", "Electricity used less that made")

    def equations(self) -> Iterator[fs.Eq]:
        stirred = self.digester_volume + ca.dot(self.volumes, self.kla < _STIRRED_BELOW)
        yield fs.Eq(self.aeration, self.aeration_demand * ca.dot(self.volumes, self.kla))
        yield fs.Eq(self.pumping, ca.dot(self.pump_demands, self.flows))
        yield fs.Eq(self.mixing, 24 * self.mixing_power * stirred)
        yield fs.Eq(self.electricity, self.electricity_yield * self.methane)
        yield fs.Eq(self.heat, self.heat_yield * self.methane)
        yield fs.Eq(self.net_electricity, self.aeration + self.pumping + self.mixing - self.electricity)


def add_energy_balance(plant: fs.Flowsheet) -> None:
    """Add the unit `energy` to the benchmark plant, and connect what it reads."""
    plant.add("energy", EnergyBalance())
    for place, tank in enumerate(TANKS):
        plant.connect(f"{tank}.kla", f"energy.kla[{place}]")
        plant.connect(f"{tank}.volume", f"energy.volumes[{place}]")
    for place, stream in enumerate(PUMPS):
        plant.connect(f"{stream}.flow", f"energy.flows[{place}]")
    plant.connect("digester.volume", "energy.digester_volume")
    plant.connect("digester.heating", "energy.heating")
    plant.connect("digester.methane", "energy.methane")
