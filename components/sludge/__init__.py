"""The sludge line: thickening, digestion, dewatering, and the water that comes back."""
