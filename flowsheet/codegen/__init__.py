"""From symbolic expressions to functions that are quick to call: kernels, machine code and its cache."""
