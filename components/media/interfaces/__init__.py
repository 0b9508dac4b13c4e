"""Units that turn the species of one medium into those of another."""
