"""Plants that leave as FMUs for co-simulation, with their compiled equations and a solver inside."""
