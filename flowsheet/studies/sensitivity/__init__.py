"""How strongly results depend on parameters."""
