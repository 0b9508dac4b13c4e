"""Readers of the field's own file formats. No unit imports these."""
