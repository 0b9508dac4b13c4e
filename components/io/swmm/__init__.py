"""EPA SWMM input files as flowsheets."""
