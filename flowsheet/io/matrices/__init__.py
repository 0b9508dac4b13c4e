"""Media from process matrices in files."""
