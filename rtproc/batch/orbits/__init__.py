"""Orbit and clock products: compared, aligned, combined, predicted and estimated."""
