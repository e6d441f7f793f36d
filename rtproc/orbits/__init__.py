"""Satellite positions and clocks."""
