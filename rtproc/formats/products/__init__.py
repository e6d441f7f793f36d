"""Precise products, each read whole."""
