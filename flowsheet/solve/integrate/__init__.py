"""Integration over time: the driver, and one module for each method."""
