"""What a tracer test tells about a basin. `components.mixing` exports the public names."""
