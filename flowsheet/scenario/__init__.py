"""What differs between the runs of one model. Names and units are settled here, so solvers see only arrays."""
