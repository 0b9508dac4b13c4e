"""Runs in the C runtime: its driver, its methods, and a plant solved in parts."""
