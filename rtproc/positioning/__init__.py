"""Position and integrity."""
