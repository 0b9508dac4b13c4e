"""Derivatives of steady states and of runs by parameters, inputs and start values."""
