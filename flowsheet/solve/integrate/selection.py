"""The one entry to integration over time, which hands a run to the method that suits it."""

from flowsheet.solve.integrate.driver import integrate

__all__ = ["integrate"]
