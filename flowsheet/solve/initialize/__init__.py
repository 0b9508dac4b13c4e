"""Start values of the states, and algebraic unknowns that are consistent with them."""
