"""Calculations on units and their results. No unit imports these."""
