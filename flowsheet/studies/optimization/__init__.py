"""Finding the best design, operating point or schedule."""
