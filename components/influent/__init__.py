"""Where water enters and leaves a plant: sources, generated weather and fractionation."""
