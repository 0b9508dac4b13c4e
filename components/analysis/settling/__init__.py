"""The analysis of settling tests and of a settler's load. `components.settling` exports the public names."""
