"""Running many cases of one model."""
